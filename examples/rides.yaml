# Drivers are the items and waiting riders the slots, so each signal is a list with a value
# for each rider. Earn the most while at most 1 pickup in 10 is late: 0.4 in a batch of 4.
objective: margin
positions: [1, 1, 1, 1]
expected_sessions: 2000
commitments:
  - {name: service-level, signal: late, measure: average, at_most: 0.4}
