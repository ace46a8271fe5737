# The plan of the example front page. Both promises are judged by what readers saw and did.
objective: click
receipts: true
surfaces:
  front:
    positions: [1.0, 0.7, 0.55, 0.45, 0.38, 0.32, 0.27, 0.23, 0.2, 0.18]
    # A first guess at how far readers scroll. Their impressions replace it.
    seen: [0.95, 0.85, 0.65, 0.5, 0.38, 0.28, 0.2, 0.14, 0.09, 0.05]
commitments:
  - name: local-seen
    description: Readers see ten of the Harbour Post's stories a day
    signal: impression
    count: observed
    where: {source: Harbour Post}
    when: {surface: front}
    period: day
    at_least: 10
  - name: local-clicks
    description: Readers click on three of the Harbour Post's stories a day
    signal: click
    count: observed
    where: {source: Harbour Post}
    when: {surface: front}
    period: day
    at_least: 3
