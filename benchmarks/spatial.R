# Called by spatial.py with: job, points.csv, side, rmax, repeats or simulations, voxel side.
# Prints the wall time, the CPU time and then the curve.
suppressMessages(library(spatstat.explore))
given <- commandArgs(trailingOnly = TRUE)
table <- read.csv(given[2])
side <- as.numeric(given[3])
rmax <- as.numeric(given[4])
count <- as.integer(given[5])
vside <- as.numeric(given[6])
cube <- box3(c(0, side))
points <- pp3(table$x, table$y, table$z, cube)

estimators <- list(
  K = function(X, ...) K3est(X, rmax = rmax, nrval = 101, correction = "translation"),
  G = function(X, ...) G3est(X, rmax = rmax, nrval = 101, correction = "rs"),
  F = function(X, ...) {
    if (vside > 0) F3est(X, rmax = rmax, nrval = 101, vside = vside, correction = "rs")
    else F3est(X, rmax = rmax, nrval = 101, correction = "rs")
  }
)
invisible(estimators$K(runifpoint3(10, cube)))

if (given[1] == "once") {
  times <- replicate(count, system.time(values <<- estimators$K(points)$trans))
  time <- times[, which.min(times["elapsed", ])]
} else {
  random <- expression(runifpoint3(npoints(points), cube))
  time <- system.time(
    values <- envelope(points, estimators[[given[1]]], nsim = count, simulate = random, verbose = FALSE)$obs
  )
}
cat(sprintf("%.17g", c(time["elapsed"], time["user.self"] + time["sys.self"], values)), "\n")
