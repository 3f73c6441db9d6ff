profile: sphinx
enhancer: { name: hold, nats_per_frame: 2 }
mask: under-median
reconstructor: { name: lower, rows: 300, model: lower.npz }
corrector: halfway
