description: Three tests of an indirect effect a·b, after MacKinnon, Lockwood & Williams (2004).
model: study.py:mediation
shared: [study.py:paths]
methods: [study.py:sobel, study.py:monte_carlo, study.py:joint]
grid:
  n: [25, 50, 100, 200]
  a: [0, 0.14, 0.39]
  b: [0, 0.14, 0.39]
replicates: 1000
labels:
  n: Sample size
  no_effect: Indirect effect
  no_effect=True: Zero
  no_effect=False: Not zero
  sobel: Sobel
  monte_carlo: Monte Carlo
  joint: Joint significance
  indirect: $ab$
  r2: $R^2$
tables:
  rejections:
    derive: {no_effect: "a * b == 0"}
    over: [a, b]
    measures: [rejection_rate]
    rows: [no_effect, method]
    columns: [n]
    digits: 3
    mcse: note
  accuracy:
    measures: [indirect.bias, indirect.variance, indirect.mse, r2.mean]
    where: {a: 0.39, b: 0.39, method: sobel}
    columns: [n]
    scale: {bias: 100, variance: 100, mse: 100}
    digits: 2
