# Rscript metropolis.R FILE SIZE COUNT STEPS OUT
# FILE has COUNT samples of SIZE times, as doubles. Each gets a random-walk Metropolis chain on the
# logs of the Weibull's shape and scale, under gamma(1, 0.1) priors. It starts at the mode, so it
# needs no warm-up, and its steps are scaled by the curvature there. Prints the seconds, and writes
# the draws to OUT.

arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
count <- as.integer(arguments[3])
steps <- as.integer(arguments[4])
times <- matrix(readBin(arguments[1], "double", n * count), n)

chain <- compiler::cmpfun(function(x) {
  logs <- log(x)
  total <- sum(logs)
  cost <- function(p) {
    k <- exp(p[1])
    -((n + 1) * p[1] + k * (total - n * p[2]) - sum(exp(k * (logs - p[2]))) + p[2] -
      0.1 * (k + exp(p[2])))
  }
  start <- c(log(1.28 / sd(logs)), mean(logs) + 0.45 * sd(logs))
  mode <- nlm(cost, start, hessian = TRUE, stepmax = 1)
  moves <- matrix(rnorm(2 * steps), steps) %*% chol(solve(mode$hessian)) * 2.38 / sqrt(2)
  move_a <- moves[, 1]
  move_b <- moves[, 2]
  slack <- rexp(steps)
  a <- mode$estimate[1]
  b <- mode$estimate[2]
  value <- -mode$minimum
  kept_a <- kept_b <- numeric(steps)
  for (i in seq_len(steps)) {
    new_a <- a + move_a[i]
    new_b <- b + move_b[i]
    k <- exp(new_a)
    new <- (n + 1) * new_a + k * (total - n * new_b) - sum(exp(k * (logs - new_b))) + new_b -
      0.1 * (k + exp(new_b))
    if (new + slack[i] > value) {
      a <- new_a
      b <- new_b
      value <- new
    }
    kept_a[i] <- a
    kept_b[i] <- b
  }
  exp(c(kept_a, kept_b))
})

set.seed(1)
invisible(chain(times[, 1]))
seconds <- system.time(draws <- apply(times, 2, chain))[["elapsed"]]
writeBin(as.vector(draws), arguments[5])
cat(seconds)
