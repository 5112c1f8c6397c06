# Run `Rscript large.R` in this folder. It writes large.csv, where `shop` has so many levels for its
# rows that logit eliminates it, and what R makes of that: large.json.
set.seed(2)
shops <- 110
draw <- function(shop, half) data.frame(
  shop = shop, half = half, x = round(rnorm(length(shop), 3), 2), z = round(runif(length(shop)), 2),
  week = sample(40, length(shop), TRUE), w = sample(c(0.5, 1, 3), length(shop), TRUE)
)
# Each shop has two rows that come with both outcomes, so that no estimate is infinite.
twins <- draw(rep(1:shops, 2), rep(1:2, each = shops))
others <- draw(sample(shops, 560, TRUE), sample(2, 560, TRUE))
others$y <- rbinom(560, 1, plogis(others$x - 3 + sin(others$shop)))
d <- rbind(cbind(twins, y = 0), cbind(twins, y = 1), others)
d <- d[sample(nrow(d)), ]

# These are constant within a shop. The last shops share the first one's `size`.
d$size <- replace(round(runif(shops, 10, 99)), c(1, 108:110), 50)[d$shop]
d$age <- round(rexp(shops), 2)[d$shop]
d$region <- sample(7, shops, TRUE)[d$shop]
d$mixed <- d$size + 3 * d$z
d$flat <- ifelse(d$shop %% 9 == 0, 1.5, d$x)
d$tenth <- 0.1
d$time <- 1700000000 + round(d$z * 1e6)
d$pure <- ifelse(d$shop %in% c(5, 60), 0, ifelse(d$shop == 110, 1, d$y))
factors <- c("shop", "half", "week", "region")
for (name in factors) d[[name]] <- sprintf("%s%03d", substr(name, 1, 1), d[[name]])
write.csv(d, "large.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("large.csv")
# With "=" before each level, R names the terms as taxiway does.
for (name in factors) d[[name]] <- factor(paste0("=", d[[name]]))

numbers <- function(x) paste(ifelse(is.na(x), "null", sprintf("%.8g", x)), collapse = ",")
record <- function(with, metrics, estimates, errors) sprintf(
  '{"with": {%s},\n "metrics": {%s},\n "aliased": [%s],\n "estimate": [%s],\n "std_error": [%s]}',
  with, metrics, toString(sprintf('"%s"', names(estimates)[is.na(estimates)])), numbers(estimates), numbers(errors)
)

case <- function(formula, weighted = FALSE, reference = "first") {
  options(contrasts = c(if (reference == "first") "contr.treatment" else "contr.SAS", "contr.poly"))
  model <- as.formula(formula)
  d$prior <- if (weighted) d$w else 1
  # Weighted rows start where repeated rows would.
  d$start <- 0.25 + d[[all.vars(model)[1]]] / 2
  m <- suppressWarnings(glm(model, binomial, d, weights = prior, mustart = start))
  with <- sprintf('"formula": "%s", "reference": "%s"%s', formula, reference, if (weighted) ', "weights": "w"' else "")
  metrics <- sprintf('"rank": %d, "iterations": %d, "deviance": %.15g', m$rank, m$iter, deviance(m))
  record(with, metrics, coef(m), sqrt(diag(vcov(m))))
}

# glm has no penalty, so these are plain Newton steps from its start, with its stopping rule.
ridge <- function(formula, l2) {
  options(contrasts = c("contr.treatment", "contr.poly"))
  x <- model.matrix(as.formula(formula), d)
  penalty <- l2 * (colnames(x) != "(Intercept)")
  link <- qlogis(0.25 + d$y / 2)
  objective <- Inf
  repeat {
    p <- plogis(link)
    hessian <- crossprod(x, x * p * (1 - p)) + diag(penalty)
    b <- drop(solve(hessian, crossprod(x, link * p * (1 - p) + d$y - p)))
    link <- drop(x %*% b)
    deviance <- -2 * sum(dbinom(d$y, 1, plogis(link), log = TRUE))
    previous <- objective
    objective <- deviance + sum(penalty * b^2)
    if (abs(objective - previous) < 1e-8 * (objective + 0.1)) break
  }
  with <- sprintf('"formula": "%s", "l2": %g', formula, l2)
  record(with, sprintf('"deviance": %.15g', deviance), b, sqrt(diag(solve(hessian))))
}

cases <- c(
  case("y ~ shop"), case("y ~ shop + time + week", TRUE), case("y ~ x + week + shop", reference = "last"),
  case("y ~ 0 + shop + x"), case("y ~ 0 + half + shop:z"), case("y ~ half * shop + x"),
  case("y ~ shop + shop:x + half:z"), case("y ~ shop:half + z"), case("y ~ flat * shop"), case("pure ~ x + shop"),
  case("y ~ shop + size + x + region"), case("y ~ size + tenth + age + shop + x"),
  case("y ~ region + age + shop + size + week", TRUE), case("y ~ mixed + shop + z"), case("y ~ mixed + z + shop"),
  case("y ~ region * x + shop * x"), ridge("y ~ size + shop * x + week", 2), ridge("y ~ 0 + shop + z", 0.1)
)
cat("[\n", paste(cases, collapse = ",\n"), "\n]\n", sep = "", file = "large.json")
