# Rscript regression.R FILE ROWS COLUMNS REFITS
# FILE has the times, the events and each covariate in turn, as doubles.
# Prints the seconds for one fit, or for REFITS resamples, and then the log-likelihood of the data.

arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[2:4])
table <- matrix(readBin(arguments[1], "double", sizes[1] * (sizes[2] + 2)), sizes[1])
response <- survival::Surv(table[, 1], table[, 2])
z <- table[, -(1:2)]

invisible(survival::survreg(response[1:100] ~ z[1:100, 1]))
seconds <- system.time(fit <- survival::survreg(response ~ z))[["elapsed"]]
if (sizes[3] > 0) {
  start <- c(coef(fit), log(fit$scale))
  seconds <- system.time(for (i in seq_len(sizes[3])) {
    rows <- sample.int(sizes[1], replace = TRUE)
    survival::survreg(response[rows] ~ z[rows, ], init = start)
  })[["elapsed"]]
}
cat(sprintf("%.17g", c(seconds, fit$loglik[2])))
