"""The projected time of a run on 1024^3 points, against the count of ranks, for three networks. Draws planning.png."""

from matplotlib.figure import Figure

import parakin

RANKS = [256, 512, 1024, 2048, 4096]
case = parakin.load_case("gmm", {"kernel.type": "landau", "grid.points": 1024})

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
for network in (5, 25, 100):
    seconds = [parakin.plan(case, ranks, network=network).projection.seconds for ranks in RANKS]
    print(f"{network} GB/s:", *(f"{each:.2f}" for each in seconds))
    axes.loglog(RANKS, seconds, "o-", label=f"{network} GB/s from each node")
axes.loglog(RANKS, [seconds[0] * RANKS[0] / ranks for ranks in RANKS], "k:", label="ideal")
axes.set_xticks(RANKS, labels=RANKS)
axes.set_xticks([], minor=True)
axes.set(xlabel="ranks, at 128 on each node", ylabel="projected time, s", title="A projection, not a measurement")
axes.legend()
figure.savefig("planning.png", dpi=130)
