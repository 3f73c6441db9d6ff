# Kim and Hansen 2011: subtraction with minimum statistics.
extends: etsi-cmn
enhancers: [minimum-statistics]
