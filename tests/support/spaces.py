"""Random spaces of inputs, and a check of a point that shares no code with the package."""

import math
import random


def random_space(seed):
    """Inputs of every kind, and constraints that a hidden point meets."""
    rng, inputs, hidden = random.Random(seed), {}, {}
    for name in "abcdef"[: rng.randint(3, 6)]:
        kind = rng.choice(
            ["real", "whole"] if name in "ab" else ["real", "whole", "flag", "log", "list", "words", "fixed"]
        )
        top = rng.choice([3, 20, 10**6])
        inputs[name], hidden[name] = {
            "real": ({"low": -1.5, "high": top}, rng.uniform(0, top)),
            "whole": ({"type": "int", "low": 0, "high": top}, rng.randint(1, top - 1)),
            "flag": ({"type": "int", "low": 0, "high": 1}, rng.randint(0, 1)),
            "log": ({"type": rng.choice(["int", "real"]), "low": 1, "high": 3 * top, "scale": "log"}, 2),
            "list": ({"choices": [1, 2.5, 4, 16]}, 4),
            "words": ({"choices": ["x", "y", "z"][: rng.randint(2, 3)]}, "y"),
            "fixed": ({"low": 2, "high": 2}, 2),
        }[kind]
    numbers, texts = [name for name, value in hidden.items() if not isinstance(value, str)], []
    for kind in rng.sample(["<=", ">=", "==", "product", "either"], rng.randint(0, 3)):
        side = " + ".join(f"{rng.randint(1, 3)} * {name}" for name in rng.sample(numbers, rng.randint(2, len(numbers))))
        value = eval(side, {}, hidden)
        texts.append(
            {
                "<=": f"{side} <= {value + 1!r}",
                ">=": f"{side} > {value - 1!r}",
                "==": f"{side} == {value!r}",
                "product": f"a * b <= {2 * hidden['a'] * hidden['b']!r}",
                "either": f"a <= {hidden['a'] + 1!r} or b >= {hidden['b'] + 1!r}",
            }[kind]
        )
    return inputs, texts


def random_polytope(seed):
    """What `grsm`, `rsm` and the optimality tests take: real numbers, decades, fixed inputs and linear inequalities."""
    rng, inputs, hidden, texts = random.Random(seed), {}, {}, []
    for name in "abcde"[: rng.randint(2, 5)]:
        kind, top = rng.choice(["real", "log"] if name in "ab" else ["real", "log", "fixed"]), rng.choice([3, 20, 1e4])
        inputs[name], hidden[name] = {
            "real": ({"low": -1.5, "high": top}, rng.uniform(0, top)),
            "log": ({"low": 1e-3, "high": top, "scale": "log"}, top * 10 ** rng.uniform(-3, 0)),
            "fixed": ({"low": 2, "high": 2}, 2),
        }[kind]
    for _ in range(rng.randint(1, 3)):
        side = " + ".join(f"{rng.choice([-2, -1, 1, 3])} * {name}" for name in rng.sample(list(inputs), 2))
        texts.append(f"{side} {rng.choice(['<', '<='])} {eval(side, {}, hidden) + 0.5!r}")
    return inputs, texts


def meets(inputs, texts, x):
    for name, given in inputs.items():
        if "choices" in given:
            if repr(x[name]) not in map(repr, given["choices"]):
                return False
        elif not given["low"] <= x[name] <= given["high"] or isinstance(x[name], int) != (given.get("type") == "int"):
            return False
    for text in texts:
        if "==" in text:
            left, right = (eval(side, {}, x) for side in text.split("=="))
            if not math.isclose(left, right, rel_tol=4e-12):
                return False
        elif not eval(text, {}, x):
            return False
    return True
