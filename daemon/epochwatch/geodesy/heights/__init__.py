"""Physical heights from GNSS, levelling and the gravity field, after Rossikopoulos, "Levelling with GNSS".

`model.fit_heights` is the way in. Equation numbers in this package are the paper's.

- Variances and the covariance function's σ and d are estimated in tiles of 400 observations, with wide priors
  (deflections of 4″, d of 10 km).
- The choice starts from a plane with `markov2` and tries up to seven trends, then the other functions. A rival wins
  only if it predicts the observations, each left out in turn, clearly better. A surface alone is never chosen: it
  would claim to be as good far from the benchmarks as among them.
- The height term is not in the paper. It stands in for the terrain's attraction, and is tried only where the
  benchmarks have 30 m of relief and there are no field values.
- A height's sigma holds the errors of trend and signal and the benchmarks' own scatter. It is widened where few
  benchmarks gave the variances, and scaled by the errors of the nearest 30 where there are more than 60.
- Data snooping (Γ.5) follows Rosner's procedure, so up to a quarter can be bad without hiding each other.
- The tests are: global; each term, and all (Γ.23 to Γ.26); further terms (Γ.27); each kind of observation against the
  rest (Γ.9); known heights (Γ.20); and the signal, as (Γ.18) on its strongest patterns, since with a signal for every
  observation the printed form has no degrees of freedom.
"""
