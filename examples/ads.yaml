# Ads beside organic items. A unit of revenue is worth 40 of dwell, which would fill
# the page with ads if the cap did not hold them to 15% of all exposure.
objective: {dwell: 1, revenue: 40}
positions: [1.0, 0.62, 0.45, 0.37, 0.40, 0.28]
variety: {attribute: advertiser, at_most: 1}
expected_sessions: 2000
commitments:
  - {name: ad-load, signal: exposure, where: {kind: ad}, measure: share, at_most: 15%}
  - {name: acme-campaign, signal: impression, where: {advertiser: acme}, at_least: 900}
