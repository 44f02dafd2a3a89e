"""Read what ``rpc-plugin compare --json`` prints, and hold each sampled purity to the exact one."""

import json
import sys

rows = json.load(sys.stdin)
both = [row for row in rows if row["exact"] is not None and row["sampled"] is not None]
assert both, rows
for row in both:
    assert abs(row["sampled"] - row["exact"]) <= 5 * row["stderr"] + 1e-12, row
print(f"{len(rows)} steps, of which {len(both)} agree with an exact value")
