"""Measures of small `graph` models and their derivatives, by brute force in hundreds of digits."""

from mpmath import mp

_FUNCTIONS = {"exp": mp.exp, "log": mp.log, "sqrt": mp.sqrt, "sin": mp.sin, "cos": mp.cos}


class _Model:
    """Its matrices have one more column, in which the reward gathers."""

    def __init__(self, model, measure, parameters):
        self.model, self.measure, self.names = model, measure, {**_FUNCTIONS, **parameters}
        self.states, self.is_discrete = model["states"], model.get("time") == "discrete"
        self.size, self.kind = len(self.states), measure["kind"]
        self.is_passage = self.kind in ("mean_time_to", "probability_to_reach")
        self.reward = model.get("rewards", {}).get(measure.get("reward"), {})

    def number(self, value):
        return mp.mpf(eval(value.replace("^", "**"), dict(self.names)) if isinstance(value, str) else value)

    def generator(self, jumps, is_event=False):
        matrix, place = mp.zeros(self.size + 1), self.states.index
        for jump in jumps:
            if not (self.is_passage and jump["from"] in self.measure["of"]):
                source, rate = place(jump["from"]), self.number(jump.get("rate", jump.get("probability")))
                matrix[source, place(jump["to"])] += rate
                matrix[source, source] -= rate
                for paid in self.reward.get("transitions", []):
                    if (paid["from"], paid["to"]) == (jump["from"], jump["to"]):
                        matrix[source, self.size] += rate * self.number(paid["value"])
        for source, state in enumerate([] if is_event else self.states):
            matrix[source, self.size] += self.number(self.reward.get("states", {}).get(state, 0))
            if "of" in self.measure:
                matrix[source, self.size] += (state in self.measure["of"]) != (self.kind == "mean_time_to")
        return matrix

    def over(self, span, discount=0):
        """In discrete time `discount` is a factor."""
        rates, living = self.generator(self.model["transitions"]), mp.diag([1] * self.size + [0])
        if self.is_discrete:
            shrink = mp.diag([discount or 1] * self.size + [1])
            return ((mp.eye(self.size + 1) + rates) * shrink) ** int(span)
        return mp.expm((rates - discount * living) * span)

    def period(self, discount=0):
        (event,) = self.model["events"]
        return self.over(event["every"], discount) * (
            mp.eye(self.size + 1) + self.generator(event["moves"], True)
        )

    def value(self):
        initial = self.model.get("initial", {self.states[0]: 1})
        start = mp.matrix([[*(self.number(initial.get(state, 0)) for state in self.states), 0]])
        size, rates = self.size, self.generator(self.model["transitions"])
        every = self.model["events"][0]["every"] if self.model.get("events") else 0
        if "time" in self.measure:
            count, rest = divmod(self.measure["time"], every) if every else (0, self.measure["time"])
            end = (start * self.period() ** int(count) if count else start) * self.over(rest)
            return end[size] if self.kind == "accumulated" else (end * rates)[size]
        # The long run is the limit of ever lighter discounting.
        discount, faint = mp.mpf(self.measure.get("discount", 0)), mp.mpf(10) ** -(mp.dps // 2)
        if every or self.is_discrete:
            rates = (self.period(discount) if every else self.over(1, discount)) - mp.eye(size + 1)
            discount = 0
        total = start[0, :size] * mp.lu_solve(
            mp.eye(size) * (discount + faint) - rates[:size, :size], rates[:size, size]
        )
        return total[0] * (1 if self.kind in ("discounted", "mean_time_to") else faint / (every or 1))


def exact_derivatives(model, measure, digits=400):
    """The value, and parameter → derivative from the right. A sixth of the digits are sure."""
    with mp.workdps(digits):
        parameters = {name: mp.mpf(value) for name, value in model["parameters"].items()}
        value, slopes = _Model(model, measure, parameters).value(), {}
        for name, setting in parameters.items():
            step = mp.mpf(10) ** -(digits // 5) * (abs(setting) or 1)
            slopes[name] = float(
                (_Model(model, measure, {**parameters, name: setting + step}).value() - value) / step
            )
        return float(value), slopes


def exact_value(model, measure):
    """An infinite mean time comes out as about 1e40."""
    with mp.workdps(80):
        parameters = {name: mp.mpf(value) for name, value in model["parameters"].items()}
        return float(_Model(model, measure, parameters).value())
