# Kim and Hansen 2011: their best, subtraction and then PRM.
extends: paper-prm
enhancers: [minimum-statistics]
