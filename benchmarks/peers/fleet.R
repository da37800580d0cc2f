# Usage: Rscript fleet.R FILE.csv
# Prints the seconds from a data frame to one of B10 lives, then the log of each lower limit.
suppressMessages(library(survival))
fleet <- read.csv(commandArgs(TRUE)[1])
anywhere <- data.frame(row = 1)

b10 <- function(part) {
  tryCatch({
    fit <- suppressWarnings(survreg(Surv(hours, failed) ~ 1, part))
    found <- predict(fit, anywhere, type = "uquantile", p = 0.1, se.fit = TRUE)
    found$fit + c(0, -1, 1) * qnorm(0.975) * found$se.fit
  }, error = function(e) rep(NaN, 3))
}

invisible(b10(fleet[1:50, ]))
seconds <- system.time(
  lives <- as.data.frame(t(vapply(split(fleet, fleet$part), b10, numeric(3))))
)[["elapsed"]]
cat(sprintf("%.12g", c(seconds, ifelse(is.finite(lives[[2]]), lives[[2]], NaN))))
