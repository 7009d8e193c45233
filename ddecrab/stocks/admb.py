"""The readers of ADMB's results, at the path that the manual gives."""

from ddecrab.stocks.formats.admb import Par, read_dat, read_par, read_std

__all__ = ["Par", "read_dat", "read_par", "read_std"]
