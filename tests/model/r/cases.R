# Run `Rscript cases.R` in this folder, with the pROC package. It writes the synthetic data.csv,
# and what R makes of it: fits.json and roc.json.
set.seed(1)
n <- 500
d <- data.frame(
  x = round(rnorm(n), 3), z = round(rexp(n) * 10, 2), k = sample(c(2, 10, 33), n, TRUE),
  f = sample(c("B", "a", "c"), n, TRUE), g = sample(c("O'Hare", "u", "v", "w"), n, TRUE),
  b = runif(n) < 0.4, w = sample(0:4, n, TRUE), share = round(runif(n, 0.2, 2), 2),
  time = 1700000000 + sample(3e7, n), minute = 1700000000 + sample(600, n, TRUE), tenth = 0.1,
  day = as.Date("2020-01-01") + sample(400, n, TRUE)
)
d$y <- rbinom(n, 1, plogis(-1 + d$x + d$z / 30 + (d$f == "c") * (1 - d$x) + (d$minute - 1700000300) / 400))
d$answer <- ifelse(d$y == 1, "no", "yes")
d$sum <- round(2 * d$x - d$z, 3)
d$tiny <- signif(d$z * 1e-12, 4)
d$nested <- ifelse(d$g %in% c("u", "v"), "uv", d$g)
d$rare <- "common"
d$rare[c(which(d$y == 1)[1:3], which(d$y == 0)[1:2])] <- c("r1", "r2", "r2", "r1", "r2")
d$pure <- replace(d$f, which(d$y == 0)[1:6], "never")
d$gappy <- replace(d$z, 1:40, NA)
d$early <- replace(d$f, 1:5, "only in dropped rows")
d$gapped <- replace(d$g, d$f == "c" & d$g == "w", "u")
d$`wind speed` <- round(runif(n) * 20)
d$p <- pmin(0.99, pmax(0.01, round(plogis(-0.5 + d$x), 2)))
d$q <- round(d$z - 5, 1)
write.csv(d, "data.csv", row.names = FALSE, na = "", quote = FALSE)
d <- read.csv("data.csv", check.names = FALSE, colClasses = c(day = "Date"))

# With "=" before each level, R names the terms as taxiway does.
as_levels <- function(x) factor(paste0("=", x), paste0("=", sort(unique(x), method = "radix")))
e <- d
for (name in c("f", "g", "k", "nested", "rare", "pure", "early", "gapped", "answer")) e[[name]] <- as_levels(d[[name]])
number <- function(x) ifelse(is.na(x), "null", sprintf("%.15g", x))

case <- function(formula, weights = NULL, reference = "first", iterations = 25) {
  options(contrasts = c(if (reference == "first") "contr.treatment" else "contr.SAS", "contr.poly"))
  e$prior <- if (is.null(weights)) rep(1, n) else e[[weights]]
  # Weighted rows start where repeated rows would.
  e$start <- 0.25 + e$y / 2
  model <- as.formula(gsub("factor\\((\\w+)\\)", "\\1", formula))
  control <- list(maxit = iterations)
  m <- suppressWarnings(if (is.null(weights)) glm(model, binomial, e, control = control) else {
    glm(model, binomial, e, weights = prior, mustart = start, control = control)
  })
  s <- summary(m)$coefficients
  s <- s[match(names(coef(m)), rownames(s)), , drop = FALSE]
  terms <- gsub("`", "", gsub("FALSE", "=false", gsub("TRUE", "=true", names(coef(m)))))
  rows <- sprintf('["%s", %s, %s, %s]', terms, number(s[, 1]), number(s[, 2]), number(s[, 4]))
  # R rounds fractional weights in its AIC.
  aic <- if (all(e$prior %% 1 == 0)) sprintf(', "aic": %s', number(AIC(m))) else ""
  sprintf(paste0(
    '{"with": {"formula": "%s", %s"reference": "%s", "max_iterations": %d},\n',
    ' "metrics": {"rows_used": %d, "rank": %d, "iterations": %d, "deviance": %s, "null_deviance": %s%s},\n',
    ' "converged": %s, "first_scores": [%s],\n "terms": [\n  %s]}'
  ), formula, if (is.null(weights)) "" else sprintf('"weights": "%s", ', weights), reference, iterations,
  nobs(m), m$rank, m$iter, number(deviance(m)), number(m$null.deviance), aic, tolower(m$converged),
  toString(number(suppressWarnings(predict(m, e[41:45, ], type = "response")))), paste(rows, collapse = ",\n  "))
}

cases <- c(
  case("y ~ x + z"), case("y ~ 1"), case("answer ~ x + f + b"), case("y ~ f * g"), case("y ~ x * z * f"),
  case("y ~ x + g:x + f"), case("y ~ f + f:x + b:g"), case("y ~ 0 + f + g + x"), case("y ~ x + z - 1"),
  case("y ~ 0 + minute + f"), case("y ~ f:g"), case("y ~ (x + z):f - z:f + factor(k) + `wind speed`"),
  case("y ~ f * x + g + b", reference = "last"), case("y ~ x + f", "w"), case("y ~ x * g", "share"),
  case("y ~ x + sum + z + f"), case("y ~ g + nested + x"), case("y ~ nested + g * x"), case("y ~ f * gapped"),
  case("y ~ x + z + sum * f"), case("y ~ tenth + x"), case("y ~ rare + x"), case("y ~ pure + x"),
  case("y ~ time + x + tiny"), case("y ~ time * f"), case("y ~ minute * f + x"), case("y ~ day + x"),
  case("y ~ gappy + early"), case("y ~ x + f", iterations = 2)
)
cat("[\n", paste(cases, collapse = ",\n"), "\n]\n", sep = "", file = "fits.json")

judge <- function(name) {
  s <- d[[name]]
  curve <- pROC::roc(d$y, s, direction = "<", quiet = TRUE)
  interval <- pROC::ci.auc(curve, method = "delong")
  best <- tail(pROC::coords(curve, "best", ret = c("tp", "fp", "tn", "fn")), 1)
  figures <- c(
    auc = interval[2], auc_low = interval[1], auc_high = interval[3],
    average_precision = mean(sapply(s[d$y == 1], function(at) mean(d$y[s >= at]))),
    true_positives = best$tp, false_positives = best$fp, true_negatives = best$tn, false_negatives = best$fn,
    if (name == "p") c(log_loss = -mean(dbinom(d$y, 1, s, log = TRUE)), brier = mean((d$y - s)^2))
  )
  sprintf(' "%s.%s": %s', names(figures), name, number(figures))
}
cat("{\n", paste(c(judge("p"), judge("q")), collapse = ",\n"), "\n}\n", sep = "", file = "roc.json")
