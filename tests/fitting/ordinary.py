"""Textbook regressions on the data that come with statsmodels and linearmodels."""

import functools
import importlib

import statsmodels.api as sm

# Each data set's name, with "lm." before those of linearmodels, and the models fitted to it.
MODELS = {
    "macrodata": [
        "unemp ~ infl",
        "unemp ~ year + I(year**2)",
        "tbilrate ~ year + I(year**2)",
        "realcons ~ realdpi",
        "realcons ~ realdpi + realgdp + tbilrate + pop",
        "log(realinv) ~ log(realgdp) + realint",
        "log(m1) ~ log(realgdp) + log(cpi) + tbilrate",
        "log(realgdp) ~ year",
        "tbilrate ~ infl + unemp",
    ],
    "longley": ["TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR", "TOTEMP ~ GNP + POP"],
    "stackloss": ["STACKLOSS ~ AIRFLOW + WATERTEMP + ACIDCONC"],
    "spector": ["GRADE ~ GPA + TUCE + PSI"],
    "engel": ["foodexp ~ income", "log(foodexp) ~ log(income)"],
    "ccard": ["AVGEXP ~ AGE + OWNRENT + INCOME + INCOMESQ"],
    "grunfeld": ["invest ~ value + capital", "invest ~ value + capital + C(firm)"],
    "copper": ["WORLDCONSUMPTION ~ COPPERPRICE + INCOMEINDEX + ALUMPRICE + INVENTORYINDEX + TIME"],
    "cpunish": ["EXECUTIONS ~ INCOME + PERPOVERTY + PERBLACK + log(VC100k96) + SOUTH + DEGREE"],
    "committee": ["BILLS104 ~ SIZE + SUBS + log(STAFF) + PRESTIGE + BILLS103"],
    "scotland": ["YES ~ COUTAX + UNEMPF + MOR + ACT + GDP + AGE + COUTAX_FEMALEUNEMP"],
    "statecrime": ["murder ~ poverty + hs_grad + single + urban"],
    "anes96": ["vote ~ selfLR + PID + age + educ + income"],
    "fair": ["affairs ~ rate_marriage + age + yrs_married + children + religious"],
    "randhie": ["mdvis ~ lncoins + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp"],
    "cancer": ["cancer ~ 0 + population"],
    "nile": ["volume ~ year"],
    "strikes": ["duration ~ iprod"],
    "danish_data": ["lrm ~ lry + ibo + ide"],
    "modechoice": ["choice ~ ttme + gc + hinc"],
    "lm.mroz": [
        "lwage ~ educ + exper + expersq",
        "inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6",
        "hours ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6",
    ],
    "lm.wage": [
        "wage ~ educ + exper + IQ",
        "lwage ~ educ + exper + tenure + married + black + south + urban",
    ],
    "lm.card": ["lwage ~ educ + exper + expersq + black + smsa + south", "educ ~ nearc4 + black"],
    "lm.birthweight": ["lbwght ~ packs + lfaminc + parity + male"],
    "lm.fertility": ["kids ~ educ + age + agesq + black + C(year)"],
    "lm.french": ["I(Enrgy - RF) ~ MktRF + SMB + HML"],
    "lm.fringe": ["hrearn ~ educ + exper + expersq + union + male"],
    "lm.jobtraining": ["lscrap ~ hrsemp + lsales + lemploy"],
    "lm.meps": ["ldrugexp ~ hi_empunion + totchr + age + female + blhisp + linc"],
    "lm.munnell": ["log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"],
    "lm.wage_panel": ["lwage ~ educ + black + hisp + exper + expersq + married + union + C(year)"],
}


@functools.cache
def load(name):
    if name.startswith("lm."):
        data = importlib.import_module(f"linearmodels.datasets.{name[3:]}").load()
        return data.rename(columns=str.strip)  # Some names in birthweight end in a space.
    return getattr(sm.datasets, name).load_pandas().data
