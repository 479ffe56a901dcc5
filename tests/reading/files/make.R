# Writes the files of this folder that Python cannot: `Rscript make.R`, with the package haven.
# The values are made up. The first four columns are TABLE of tests/reading/support.py.
table <- data.frame(
  time = c(1.1, 2, 0, 4.25, 1300, 6),
  event = c(1L, 0L, 1L, 1L, 0L, 1L),
  arm = rep(c("S\u00e3o Paulo", "None"), 3),
  dose = rep(c(1, 2.5), 3),
  first = as.Date("2020-02-28"),
  last = as.Date(c("2020-03-01", NA, "2020-02-29", "2021-02-28", "2020-03-02", "2020-03-03")),
  patient = c(1, 1, 2, 2, 3, 3)
)
haven::write_sas(table, "table.sas7bdat")

table$stage <- factor(c("low", "high", NA, "low", "high", "low"), c("low", "unused", "high"))
table$site <- c("a", NA, "b", "a", "b", "a")
table$nodes <- c(3L, NA, 0L, 1L, 2L, 5L)
table$died <- c(TRUE, FALSE, NA, TRUE, FALSE, TRUE)
table$span <- as.difftime(c(1, 2, NA, 4, 5, 6), units = "weeks")
table$seen <- as.POSIXct("2020-03-01 12:00", tz = "America/Sao_Paulo")
table$vital <- haven::labelled_spss(c(0, 1, 9, 0, 1, 0), c(Dead = 0, Alive = 1), na_values = 9)
table$row <- 1:6
table$both <- cbind(table$time, table$event)
saveRDS(table, "table.rds")
saveRDS(1:3, "vector.rds")
