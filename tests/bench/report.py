"""Prints each figure beside its target."""


class Report:
    def __init__(self):
        self.misses = 0

    def note(self, measure, figure, unit):
        print(f"{measure:<66}{figure:>10.2f} {unit}", flush=True)

    def add(self, measure, figure, target, unit, *, aim=None, at_least=False):
        is_miss = figure < target if at_least else figure > target
        self.misses += is_miss
        wanted = f"at {'least' if at_least else 'most'} {target:g}" + (f", aim {aim:g}" if aim else "")
        self.note(measure, figure, f"{unit:<3} {wanted}  {'MISS' if is_miss else 'ok'}")
