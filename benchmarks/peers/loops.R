# Fits samples one by one, as the papers do, but with log x taken once and powers as exponentials.
# Usage: Rscript loops.R MODEL METHOD FILE COUNT SIZE TRUTH...
# FILE holds doubles: all the times, then all the events. Prints the seconds, then each log L.
arguments <- commandArgs(TRUE)
count <- as.integer(arguments[4])
size <- as.integer(arguments[5])
truth <- as.numeric(arguments[-(1:5)])
values <- readBin(arguments[3], "double", 2 * count * size)
times <- matrix(values[seq_len(count * size)], size)
events <- matrix(values[-seq_len(count * size)], size) == 1

loglik <- switch(arguments[1],
  loglogistic_weibull = function(p, x, d, log_x) {
    u <- exp(p[2] * (log_x - log(p[1])))
    w <- p[3] * exp(p[4] * log_x)
    sum(log((p[4] * w + p[2] * u / (1 + u)) / (1 + u)) - w - log_x)
  },
  allog_exponential = function(p, x, d, log_x) {
    g <- log(-expm1(-p[3] * x))
    k <- p[1]^p[2]
    length(x) * log(k * (1 + k) * p[2] * p[3]) +
      sum((p[2] - 1) * g - p[3] * x - 2 * log(k + exp(p[2] * g)))
  },
  apt_loglogistic = function(p, x, d, log_x) {
    u <- exp(p[2] * (log_x - log(p[1])))
    k <- log(p[3])
    length(x) * log(p[2] * k / expm1(k)) + sum(k * u / (1 + u) + log(u / x / (1 + u)^2))
  },
  gelllog = function(p, x, d, log_x) {
    u <- exp(p[2] * log_x)
    s <- (1 + p[1] * x / (1 + p[1])) * exp(-p[1] * x) / (1 + u)
    h <- p[1]^2 * (1 + x) / (1 + p[1] + p[1] * x) + p[2] * u / x / (1 + u)
    g <- log1p(-s)
    length(x) * (log(p[3]) - lgamma(p[4])) +
      sum((p[4] - 1) * log(-log(-expm1(p[3] * g))) + (p[3] - 1) * g + log(h * s))
  },
  "ogell(lam=1)" = function(p, x, d, log_x) {
    z <- p[2] * (log_x - log(p[1]))
    u <- exp(z)
    length(x) * log(p[2] * p[3]) + sum(z - log_x - u + (p[3] - 1) * log(-expm1(-u)))
  },
  weibull = function(p, x, d, log_x) {
    z <- p[1] * (log_x - log(p[2]))
    sum(d) * log(p[1]) + sum((z - log_x)[d]) - sum(exp(z))
  },
  "zb_gamma(weibull)" = function(p, x, d, log_x) {
    z <- p[1] * (log_x - log(p[2]))
    u <- exp(z)
    sum((p[3] * z - u - log_x)[d]) + sum(d) * (log(p[1]) - lgamma(p[3])) +
      sum(pgamma(u[!d], p[3], lower.tail = FALSE, log.p = TRUE))
  }
)

fit <- switch(arguments[2],
  nlm = function(x, d) {
    log_x <- log(x)
    found <- nlm(function(theta) -loglik(exp(theta), x, d, log_x), log(truth), hessian = TRUE)
    tryCatch(sqrt(diag(solve(found$hessian))), error = function(e) NULL)
    -found$minimum
  },
  survreg = function(x, d) {
    start <- c(log(truth[2]), -log(truth[1]))
    survival::survreg(survival::Surv(x, d) ~ 1, init = start)$loglik[1]
  },
  survreg_no_start = function(x, d) survival::survreg(survival::Surv(x, d) ~ 1)$loglik[1]
)

run <- function(columns) {
  suppressWarnings(vapply(columns, function(i) {
    tryCatch(fit(times[, i], events[, i]), error = function(e) NaN)
  }, 0))
}
if (arguments[2] == "Rfast" && requireNamespace("Rfast", quietly = TRUE)) {
  run <- function(columns) Rfast::colweibull.mle(times)[, "log-lik"]
}
invisible(run(1:5))
seconds <- system.time(found <- run(seq_len(count)))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, found)))
