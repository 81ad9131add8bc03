"""All of fitting. A fit goes through these modules, in this order:

1. `problem` pairs the forecasts with their truth, and at the end makes the model.
2. `selection` chooses the past times that each fit is trained on.
3. `fitting` runs the jobs: first those of `pooled_fits`, and then those that fit each point by itself.
4. `partitions` gives each job its part of the archive.
5. `estimating` hands the pairs to the method.
6. `fit_store` collects the coefficients.

What differs for a method whose fits add up is in `ppframe.models.sums`.
"""
