# Writes more.RData. Each object is the stock of dates.csv, as R users may hold it.
plain <- read.csv("dates.csv")
with_date <- function(date) { plain$date <- date; plain }
noon <- paste(plain$date, "12:00")

text_as_factor <- with_date(factor(plain$date))
whole_days <- with_date(structure(as.integer(as.Date(plain$date)), class = c("IDate", "Date")))
east_of_utc <- with_date(as.POSIXct(plain$date, tz = "Pacific/Auckland"))
west_of_utc <- with_date(as.POSIXct(paste(plain$date, "23:30"), tz = "America/Halifax"))
in_parts <- with_date(as.POSIXlt(noon, tz = "UTC"))
tibble <- structure(with_date(as.Date(plain$date)), class = c("tbl_df", "tbl", "data.frame"))
numbers_as_factor <- transform(plain, catch_t = factor(catch_t))
as_is <- transform(plain, catch_t = I(catch_t), survey_t = array(survey_t))
with_flags <- transform(plain, survey_done = c(TRUE, FALSE, rep(TRUE, 8)))
by_table <- list(landings = plain[1:2], survey = plain[c(1, 3)], fitted = lm(catch_t ~ 1, plain))

early <- with_date(seq(as.Date("1961-05-20"), by = "year", length.out = 10))
lost_class <- with_date(as.numeric(as.Date(plain$date)))
no_zone <- with_date(.POSIXct(as.numeric(ISOdate(2012:2021, 1, 1, 2))))
series <- ts(as.matrix(plain[2:3]), start = 2012)

rm(plain, with_date, noon)
save(list = ls(), file = "more.RData", compress = "xz")
