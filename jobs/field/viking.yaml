# Four marine shots of Mobil's Viking Graben line 12, from the raw SEG-Y.
kind: invert
output: runs/viking
observed: {path: data/field/viking_small.segy, spreading: point}
start: {top: 1750, gradient: 0.6, depth: 1200, spacing: 12.5, water: {depth: 360, velocity: 1480}}
fixed_above: 325
physics: {free_surface: true}
budget: {shot_gradients: 240}
