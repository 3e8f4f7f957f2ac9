defaults: [/nawarathna2013/accuracy@_here_, _self_]
description: >-
  The intervals and tests of MA-M with 30 subjects, which Nawarathna & Choudhary (2013) describe at
  the end of section 3 and do not tabulate.
grid:
  subjects: [30]
exclude: # the paper advises MA-M, and the others give nearly the same
  - {subjects: 30, method: [la_l, la_q, ma_b]}
