# The parts of test_r_and_matlab.py that are written in R.
library(simselect, warn.conflicts = FALSE)
setwd(commandArgs(TRUE)[2])

refuses <- function(code, words) {
  said <- tryCatch({ code; "no error" }, simselect_error = conditionMessage)
  if (!grepl(words, said, fixed = TRUE)) stop("Expected '", words, "', and got: ", said)
}

types <- function() {
  params <- list(
    whole = 1L, real = 1, third = 1 / 3, text = "007", yes = TRUE, odd = "\u00e9\"\\\n",
    huge = 2^60, none = NULL, rates = c(0.5, 2), nested = list(a = 1L, b = list("x", 2))
  )
  designs <- list(a = c(params, list(one = I(5L))))
  result <- optimize(create_study("types", designs, budget = 2), function(run) {
    drawn <- runif(1)
    set.seed(run$seed)
    stopifnot(identical(run$params, c(params, one = 5L)), drawn == runif(1))
    0.1 + 0.2
  })
  stopifnot(identical(study_history(load_study("types"))$value[1], 0.1 + 0.2), result$best == "a")
}

mistakes <- function() {
  refuses(load_study("missing"), "Unknown study 'missing'")
  refuses(load_study("types", token = "wrong"), "pass it as `token`")
  refuses(load_study("types", server = "head:8080"), "is no HTTP address")
  refuses(create_study("s", c("a", "b"), budgte = 9), "Did you mean 'budget'?")
  refuses(create_study("s", list(list(m = diag(2))), budget = 9), "cannot be a matrix")
  study <- create_study("s", data.frame(x = 1:2), budget = 10, direction = "maximize")
  refuses(optimize(study, function(run) 1:2), "Return one number")
  set.seed(1)
  before <- .Random.seed
  stopifnot(optimize(study, function(run) run$params$x)$params$x == 2)
  stopifnot(identical(before, .Random.seed))
  delete_study(study)
  refuses(study_result(study), "'s'")
  stopifnot(abs(optimize(function(x) (x - 1)^2, c(0, 3))$minimum - 1) < 1e-3)
}

staffing <- function() {
  study <- create_study("staffing", design_grid(nurses = 2:5),
    objective = "cost", constraints = "wait <= 10", budget = 60, seed = 1
  )
  result <- optimize(study, lease_seconds = 3, function(run) {
    file.create("simulating")
    while (!file.exists("go")) Sys.sleep(0.05)
    if (run$id == 3 && run$attempt == 1) stop("the model jammed")
    wait <- if (run$id == 9 && run$attempt == 1) NaN else rnorm(1, 35 / run$params$nurses, 0.3)
    list(cost = 100 * run$params$nurses, wait = wait, unused = NA, note = "ok", none = NULL)
  })
  print(result)
  optimize(study, function(run) stop("nothing is left to run"))
  table <- as.data.frame(result)
  stopifnot(result$params$nurses == 4, sum(table$n) == 60, table$feasible == (table$nurses >= 4))
}

get(commandArgs(TRUE)[1])()
