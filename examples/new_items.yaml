# A model that has not seen an item scores it low, so it is never shown and never learned.
# A floor of exposure buys that learning at the least cost.
objective: purchase
positions: [1.0, 0.7, 0.5, 0.4, 0.3]
expected_sessions: 2000
commitments:
  - {name: new-items, signal: exposure, where: {new: true}, measure: share, at_least: 12%}
