"""Draw the README's picture from the corpus's battery log: python -m benchmarks.front_page"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from . import real_logs

log = real_logs.battery_log()
bounds, is_read = real_logs.core_bounds(real_logs.battery(), log), ~np.isnan(log.core)
minutes, (lower, upper), core = (
    log.t[is_read] / 60,
    np.vstack([bounds.lower, bounds.upper])[:, is_read],
    log.core[is_read],
)
assert np.all((lower <= core) & (core <= upper))

figure, panel = plt.subplots(figsize=(8, 3), layout="constrained")
panel.fill_between(minutes, lower, upper, color="#0072B2", alpha=0.3, linewidth=0, label="bounds on the core")
panel.plot(minutes, core, color="black", linewidth=1, label="core, measured but never shown to the observer")
panel.plot(minutes, log.surface[is_read], color="#D55E00", linewidth=1, label="surface: the only reading")
panel.set(xlabel="time [min]", ylabel="temperature [°C]", xlim=minutes[[0, -1]], ylim=(5, core.max() + 4))
panel.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
figure.savefig(Path(__file__).parents[1] / "docs" / "battery.png", dpi=150)
