"""The figures of the pure components, in SI."""

from __future__ import annotations

from attrs import frozen

# From ISO 6976:2016. The columns: g/mol; hydrogen atoms; 1e5 × the summation factor at 0, 15,
# 15.55 and 20 °C; the gross heating value in kJ/mol at those and at 25 °C.
_CALORIFIC = """
methane             16.04246   4   4886  4452  4437  4317   892.92  891.51  891.46  891.05  890.58
ethane              30.06904   6   9970  9190  9160  8950  1564.35 1562.14 1562.06 1561.42 1560.69
propane             44.09562   8  14650 13440 13400 13080  2224.03  2221.1 2220.99 2220.13 2219.17
n-butane             58.1222  10  20220 18400 18340 17850  2883.35 2879.76 2879.63 2878.58  2877.4
isobutane            58.1222  10  18850 17220 17170 16730  2874.21 2870.58 2870.45 2869.39  2868.2
n-pentane           72.14878  12  25860 23610 23540 22950  3542.91  3538.6 3538.45 3537.19 3535.77
isopentane          72.14878  12  24580 22510 22440 21890  3536.01 3531.68 3531.52 3530.25 3528.83
neopentane          72.14878  12  22450 20400 20330 19790  3521.75 3517.44 3517.28 3516.02 3514.61
n-hexane            86.17536  14  33190 30010 29900 29070  4203.24 4198.24 4198.06  4196.6 4194.95
2-methylpentane     86.17536  14  31140 28260 28160 27400  4195.64 4190.62 4190.44 4188.97 4187.32
3-methylpentane     86.17536  14  29970 27620 27540 26900  4198.27 4193.22 4193.04 4191.56  4189.9
2,2-dimethylbutane  86.17536  14  25300 23500 23440 22950  4185.86 4180.83 4180.65 4179.17 4177.52
2,3-dimethylbutane  86.17536  14  28360 26320 26250 25690  4193.68 4188.61 4188.43 4186.94 4185.28
n-heptane          100.20194  16  40760 36680 36540 35470  4862.88 4857.18 4856.98 4855.31 4853.43
n-octane           114.22852  18  48450 43460 43290 41980  5522.41 5516.01 5515.78  5513.9  5511.8
n-nonane            128.2551  20  56170 50300 50100 48560  6182.92 6175.82 6175.56 6173.48 6171.15
n-decane           142.28168  22  67130 59910 59670 57780  6842.69  6834.9 6834.62 6832.33 6829.77
ethene              28.05316   4   8680  7990  7970  7780  1413.55 1412.12 1412.07 1411.65 1411.18
propene             42.07974   6  13810 12670 12630 12320  2061.57 2059.43 2059.35 2058.73 2058.02
benzene             78.11184   6  27520 25270 25200 24600  3305.12  3302.9 3302.81 3302.16 3301.43
toluene             92.13842   8  37260 33590 33470 32510  3952.77 3949.83 3949.72 3948.86 3947.89
hydrogen             2.01588   2  -1000 -1000 -1000 -1000   286.64  286.15  286.13  285.99  285.83
carbon monoxide      28.0101   0   2580  2170  2150  2030    282.8  282.91  282.91  282.95  282.98
hydrogen sulphide   34.08088   2  10060  9230  9200  8980   562.93  562.38  562.36  562.19  562.01
ammonia             17.03052   3  12300 11000 10960 10620   384.57  383.51  383.47  383.16  382.81
water               18.01528   2  30930 25620 25460 24190   45.064  44.431  44.408  44.222  44.013
nitrogen             28.0134   0   2140  1700  1690  1560      0.0     0.0     0.0     0.0     0.0
carbon dioxide       44.0095   0   8210  7520  7490  7300      0.0     0.0     0.0     0.0     0.0
oxygen               31.9988   0   3110  2760  2750  2650      0.0     0.0     0.0     0.0     0.0
helium              4.002602   0  -1000 -1000 -1000 -1000      0.0     0.0     0.0     0.0     0.0
argon                 39.948   0   3070  2730  2720  2620      0.0     0.0     0.0     0.0     0.0
"""
# From CoolProp 8.0: the critical point in K and bar, and of the dilute gas at 15 °C the heat
# capacity in J/(mol K) and the viscosity in µPa s. Assumed, for want of figures: the last three
# hexanes are as 2-methylpentane, and the viscosities of that, neopentane and carbon monoxide are
# those of n-hexane, isopentane and nitrogen.
_PHYSICAL = """
methane            190.56  45.99  35.35  10.74
ethane             305.32  48.72  51.28   9.04
propane            369.89  42.51  71.39   7.89
n-butane           425.13  37.96  95.97   7.18
isobutane          407.81  36.29  93.94   7.28
n-pentane          469.70  33.68 117.04   6.55
isopentane         460.35  33.78 115.46   6.73
neopentane         433.74  31.96 117.16   6.73
n-hexane           507.82  30.44 138.90   6.07
2-methylpentane    497.70  30.43 138.06   6.07
3-methylpentane    497.70  30.43 138.06   6.07
2,2-dimethylbutane 497.70  30.43 138.06   6.07
2,3-dimethylbutane 497.70  30.43 138.06   6.07
n-heptane          541.23  27.74 160.90   5.68
n-octane           568.74  24.84 184.28   5.55
n-nonane           594.55  22.82 204.79   5.27
n-decane           617.70  21.01 226.77   5.10
ethene             282.35  50.42  41.92   9.93
propene            364.21  45.55  62.85   8.28
benzene            562.02  49.06  78.34   7.33
toluene            591.75  41.26 100.17   6.76
hydrogen            33.14  12.96  28.76   8.69
carbon monoxide    132.86  34.98  29.13  17.29
hydrogen sulphide  373.10  89.99  34.00  11.70
ammonia            405.56 113.63  35.27   9.76
water              647.10 220.64  33.55   9.39
nitrogen           126.19  33.96  29.12  17.29
carbon dioxide     304.13  73.77  36.68  14.43
oxygen             154.60  50.46  29.33  19.97
helium               5.20   2.28  20.79  19.38
argon              150.69  48.63  20.79  21.97
"""


@frozen
class Species:
    """One pure component."""

    molar_mass: float
    hydrogen_atoms: float
    summation: tuple[float, ...]
    heat: tuple[float, ...]
    critical_temperature: float
    critical_pressure: float
    heat_capacity: float
    viscosity: float


def _rows(table: str) -> dict[str, list[float]]:
    return {line[:19].strip(): [*map(float, line[19:].split())] for line in table.split("\n")[1:-1]}


def _species(calorific: list[float], physical: list[float]) -> Species:
    grams, atoms, *rest = calorific
    kelvin, bar, capacity, viscosity = physical
    summation, heat = tuple(s / 1e5 for s in rest[:4]), tuple(h * 1e3 for h in rest[4:])
    return Species(
        grams / 1e3, atoms, summation, heat, kelvin, bar * 1e5, capacity, viscosity / 1e6
    )


SPECIES = {
    name: _species(row, physical)
    for (name, row), physical in zip(
        _rows(_CALORIFIC).items(), _rows(_PHYSICAL).values(), strict=True
    )
}
