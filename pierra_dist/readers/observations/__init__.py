"""How the costs vary, from observations or from a covariance.

Start at `uncertainty`. `samples` reads observations: `sources` lists their files, `wide` reads the tables with a column
for each arc, and `feeds` and `buckets` those with a row for each reading. `calendar` places the rows in time.
`estimates` then turns the observations into means and a covariance.
"""
