# A news feed: the most dwell time, with clicks promised to two publishers
# and a floor under the newsiness of the average page.
objective: dwell
positions: [1.0, 0.62, 0.45, 0.37, 0.40, 0.28, 0.24, 0.21, 0.19, 0.22]
period: day
expected_sessions: 2000
commitments:
  - {name: publisher-a, signal: click, where: {publisher: A}, at_least: 110}
  - {name: publisher-b, signal: click, where: {publisher: B}, at_least: 95}
  - {name: fresh-page, signal: newsiness, measure: average, at_least: 2.15}
