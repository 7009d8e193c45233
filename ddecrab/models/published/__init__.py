"""The presets, as TOML, and converters of the estimates that their authors published."""
