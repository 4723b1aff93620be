"""Write the polynomial tables: python tools/fit_polynomials.py > .../numerics/coefficients.py"""

import mpmath as mp

mp.mp.dps = 60


def sine_rest(z):
    return (mp.sinc(mp.sqrt(z)) - 1) / z


# name: (what it approximates, the function, its interval, the weight of its error in the result)
FITS = {
    "SINE": ("(sin(x) / x - 1) / x² in x², |x| <= π/4", sine_rest, (0, 0.63), 0.63),
    "COSINE": (
        "(cos(x) - 1 + x² / 2) / x⁴ in x², |x| <= π/4",
        lambda z: (mp.cos(mp.sqrt(z)) - 1 + z / 2) / z**2,
        (0, 0.63),
        0.56,
    ),
    "ARCTANGENT": (
        "(atan(x) / x - 1) / x² in x², |x| <= 1/2",
        lambda z: (mp.atan(mp.sqrt(z)) / mp.sqrt(z) - 1) / z,
        (0, 0.25),
        0.25,
    ),
    "ARC_OVER_SINE": (
        "(θ / sin(θ) - 1) / y in y = 1 - cos(θ), θ <= π/2",
        lambda y: (1 / mp.sinc(mp.acos(1 - y)) - 1) / y,
        (0, 1),
        0.25,
    ),
    "EXPONENTIAL": (
        "(exp(x) - 1 - x) / x² in x, |x| <= log(2) / 2",
        lambda x: (mp.expm1(x) - x) / x**2,
        (-0.3467, 0.3468),
        0.42,
    ),
    "LOGARITHM": (
        "(2 atanh(s) / s - 2) / s² in s², |s| <= (√2 - 1) / (√2 + 1)",
        lambda z: (2 * mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 2) / z,
        (0, 0.0295),
        0.015,
    ),
}


def fit(function, interval, tolerance):
    """The shortest Chebyshev fit within the tolerance, lowest power first."""
    low, high = interval
    points = mp.linspace(low + mp.mpf("1e-12"), high, 200)
    for terms in range(2, 40):
        nodes = [
            (low + high + (high - low) * mp.cospi((i + mp.mpf(0.5)) / terms)) / 2
            for i in range(terms)
        ]
        powers = mp.matrix([[x**k for k in range(terms)] for x in nodes])
        fitted = list(mp.lu_solve(powers, mp.matrix([function(x) for x in nodes])))
        errors = (sum(c * x**k for k, c in enumerate(fitted)) - function(x) for x in points)
        if max(map(abs, errors)) < tolerance:
            return fitted
    raise ValueError("no fit")


def tables():
    lines = [
        '"""Polynomials by bytes per number, lowest power first. See tools/fit_polynomials.py."""',
    ]
    for name, (about, function, interval, weight) in FITS.items():
        lines += ["", f"# {about}", f"{name} = {{"]
        for size, eps, digits in ((4, 2.0**-23, 9), (8, 2.0**-52, 17)):
            fitted = fit(function, interval, eps / 8 / weight)
            numbers = [f"        {float(mp.nstr(c, digits))!r}," for c in fitted]
            lines += [f"    {size}: (", *numbers, "    ),"]
        lines.append("}")
    with mp.workprec(1500):
        digits = f"{int(mp.floor(mp.ldexp(1 / (2 * mp.pi), 1280))):0320x}"
    lines += ["", "# floor(2¹²⁸⁰ / 2π)", "TURNS_PER_RADIAN = int("]
    lines += [f'    "{digits[i : i + 80]}"' + "," * (i == 240) for i in range(0, 320, 80)]
    return "\n".join([*lines, "    16,", ")", ""])


if __name__ == "__main__":
    print(tables(), end="")
