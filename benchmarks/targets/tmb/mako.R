# Answers requests about mako.cpp, each a line of JSON. The library is in the current folder.
suppressMessages(library(TMB))
dyn.load(dynlib("mako"))

# The value of an expression, and the CPU seconds that it took.
timed <- function(expression) {
  cpu <- system.time(value <- expression)
  list(value = value, seconds = cpu[["user.self"]] + cpu[["sys.self"]])
}

tape <- function(model, rounds, x) {
  free <- model$data$soft_place + 1
  curves <- replace(model$curves, free, x[2 + seq_along(free)])
  scores <- x[-seq_len(2 + length(free))]
  MakeADFun(
    c(model$data, rounds = rounds),
    list(log_r0 = x[1], initial_f = x[2], curves = curves, scores = scores),
    map = list(curves = factor(match(seq_along(curves), free))),
    DLL = "mako",
    silent = TRUE
  )
}

# The objective and its parts, at each row of `points`.
costs <- function(model, rounds, points) {
  objective <- tape(model, rounds, points[1, ])
  apply(points, 1, function(x) c(objective$report(x), total = objective$fn(x)))
}

# The mode, and its Hessian in both of the usual ways.
fit <- function(model, rounds, start) {
  taped <- timed(tape(model, rounds, start))
  objective <- taped$value
  unlimited <- rep(Inf, length(start) - nrow(model$limits))
  found <- timed(suppressWarnings(nlminb( # It warns of each trial step that gives NaN.
    objective$par, objective$fn, objective$gr,
    lower = c(model$limits[, 1], -unlimited),
    upper = c(model$limits[, 2], unlimited),
    control = list(iter.max = 1000, eval.max = 2000)
  )))
  mode <- found$value$par
  differenced <- timed(optimHess(mode, objective$fn, objective$gr))
  exact <- timed(objective$he(mode))
  list(
    mode = unname(mode),
    objective = found$value$objective,
    gradients = found$value$evaluations[["gradient"]],
    problem = if (found$value$convergence) found$value$message else "",
    hessian = exact$value,
    taping = taped$seconds,
    optimising = found$seconds,
    differencing = differenced$seconds,
    differentiating = exact$seconds
  )
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  request <- jsonlite::fromJSON(line)
  answer <- do.call(request$task, request[names(request) != "task"])
  writeLines(jsonlite::toJSON(answer, digits = NA, auto_unbox = TRUE, na = "string"))
  flush(stdout())
}
