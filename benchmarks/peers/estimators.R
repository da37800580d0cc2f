# Fits exponentiated Weibull samples one by one. Each is sorted once, its logs are taken once, and
# the weights are made outside the loop. Only the two methods whose Hessian gives errors ask for it.
# Usage: Rscript estimators.R METHOD FILE COUNT SIZE TRUTH...
# Prints the seconds, then each minimum.
arguments <- commandArgs(TRUE)
method <- arguments[1]
count <- as.integer(arguments[3])
n <- as.integer(arguments[4])
start <- log(as.numeric(arguments[-(1:4)]))
times <- matrix(readBin(arguments[2], "double", count * n), n)

i <- seq_len(n)
p <- i / (n + 1)
log_p <- log(p)
middle <- (i - 0.5) / n
weights <- (n + 1)^2 * (n + 2) / (i * (n - i + 1))
log_cdf <- function(theta, log_x) {
  exp(theta[3]) * log(-expm1(-exp(exp(theta[1]) * (log_x - theta[2]))))
}

objective <- switch(method,
  mle = function(theta, x, log_x) {
    z <- exp(theta[1]) * (log_x - theta[2])
    u <- exp(z)
    -n * (theta[1] + theta[3]) - sum(z - log_x - u + expm1(theta[3]) * log(-expm1(-u)))
  },
  mps = function(theta, x, log_x) {
    cdf <- exp(log_cdf(theta, log_x))
    -sum(log(c(cdf, 1) - c(0, cdf)))
  },
  lse = function(theta, x, log_x) sum((exp(log_cdf(theta, log_x)) - p)^2),
  wlse = function(theta, x, log_x) sum(weights * (exp(log_cdf(theta, log_x)) - p)^2),
  cvm = function(theta, x, log_x) 1 / (12 * n) + sum((exp(log_cdf(theta, log_x)) - middle)^2),
  ad = function(theta, x, log_x) {
    g <- log_cdf(theta, log_x)
    -n - 2 * sum(middle * g + (1 - middle) * log(-expm1(g)))
  },
  rtad = function(theta, x, log_x) {
    g <- log_cdf(theta, log_x)
    n / 2 - 2 * sum(exp(g) + (1 - middle) * log(-expm1(g)))
  },
  percentile = function(theta, x, log_x) {
    sum((x - exp(theta[2] + log(-log(-expm1(log_p / exp(theta[3])))) / exp(theta[1])))^2)
  }
)

fit <- function(x) {
  if (method != "mle") x <- sort.int(x, method = "quick")
  log_x <- log(x)
  has_errors <- method %in% c("mle", "mps")
  found <- nlm(function(theta) objective(theta, x, log_x), start, hessian = has_errors)
  if (has_errors) tryCatch(sqrt(diag(solve(found$hessian))), error = function(e) NULL)
  found$minimum
}

run <- function(columns) {
  suppressWarnings(vapply(columns, function(j) tryCatch(fit(times[, j]), error = function(e) NaN), 0))
}
invisible(run(1:5))
seconds <- system.time(found <- run(seq_len(count)))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, found)))
