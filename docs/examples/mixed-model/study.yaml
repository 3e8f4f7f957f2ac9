defaults: [roy2009/power, _self_]

description: The same mixed model fitted by R's nlme and by simstudy, on Roy's (2009) cardiac design.
methods:
  lme: lme.R:lme_fit
reference: ml
grid:
  kind: [bias]
  disagreement: [0, 0.5]
  example: [cardiac]
  subjects: [17]
  readings: [3]
  missing: [0, 0.1]
replicates: 100
labels: {ml: simstudy, lme: nlme}
