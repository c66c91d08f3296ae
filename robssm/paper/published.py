"""The numbers that the paper prints. They are inputs of the study, or stand beside its results."""

import math

NON_STATIONARY, STATIONARY = MODELS = ("pollock", "pollock-stationary")

# Sections 4.1, 4.2 and 5.
CATCH_YEARS, CATCH_AGES = range(1967, 2016), range(3, 11)
SURVEY_YEARS, SURVEY_AGES = range(1992, 2017), range(3, 9)
NATURAL_MORTALITY = 0.2
SURVEY_TIMING = 0.6218853  # the data's; the paper rounds it to 0.622
CONTAMINATED_YEAR, CONTAMINATED_AGE, SHIFT, FLOOR = 2000, 3, 4.0, 1.0
SAMPLES, STUDY_REPLICATES, DATA_REPLICATES = 500, 1000, 5000
EFFICIENCY = 0.9

# The states of 1967 from which the authors simulate the non-stationary model, from age 3 on.
FIRST_YEAR_F = (0.266, 0.384, 0.357, 0.354, 0.313, 0.282, 0.314)
FIRST_YEAR_N = (141236, 81733, 57375, 7179, 4931, 1159, 755, 690)

# The footnotes of Table S1 give these starting values exactly.
_Q, _CORRELATION, _DAMPED = math.exp(-5), math.tanh(0.5), 0.95 * math.tanh(0.5)

# The true value, and the starting value of ML.
TABLE_S1 = {
    NON_STATIONARY: {
        "sigma_F3": (0.20, 1.0),
        "sigma_F4": (0.16, 1.0),
        "rho": (0.88, _CORRELATION),
        "sigma_R": (0.45, 1.0),
        "sigma_N": (0.17, 1.0),
        "sigma_P": (0.22, 1.0),
        "sigma_C": (0.22, 1.0),
        "q3": (5.1e-05, _Q),
        "q4": (8.4e-05, _Q),
        "q5": (6.3e-05, _Q),
        "q6": (4.2e-05, _Q),
        "q7": (2.8e-05, _Q),
        "q8": (3.0e-05, _Q),
        "sigma_I": (0.63, 1.0),
    },
    STATIONARY: {
        "lambda3": (-1.80, -1.0),
        "lambda4": (-1.10, -1.0),
        "lambda5": (-0.92, -1.0),
        "lambda6": (-0.86, -1.0),
        "lambda7": (-0.78, -1.0),
        "lambda8": (-0.63, -1.0),
        "lambda9": (-0.28, -1.0),
        "phi_F": (0.71, _DAMPED),
        "sigma_F3": (0.44, 1.0),
        "sigma_F4": (0.27, 1.0),
        "rho": (0.77, _CORRELATION),
        "gamma": (12.50, 10.0),
        "phi_R": (0.39, _DAMPED),
        "sigma_R": (0.44, 1.0),
        "phi_N": (0.98, _CORRELATION),
        "sigma_N": (0.16, 1.0),
        "phi_P": (0.20, 0.0),
        "sigma_P": (0.24, 1.0),
        "sigma_C": (0.14, 1.0),
        "q3": (2.6e-05, _Q),
        "q4": (5.1e-05, _Q),
        "q5": (4.4e-05, _Q),
        "q6": (3.5e-05, _Q),
        "q7": (3.0e-05, _Q),
        "q8": (4.1e-05, _Q),
        "sigma_I": (0.61, 1.0),
    },
}

# By model, whether contaminated, and year. The three quartiles are printed alike in every cell.
TABLE_S2 = {
    (NON_STATIONARY, False): {1999: 1.00, 2000: 1.00, 2001: 1.00},
    (NON_STATIONARY, True): {1999: 1.00, 2000: 0.01, 2001: 1.00},
    (STATIONARY, False): {1999: 1.00, 2000: 1.00, 2001: 1.00},
    (STATIONARY, True): {1999: 1.00, 2000: 0.00, 2001: 1.00},
}

# Seconds for ML, Step 1 and the correction.
TABLE_S3 = {NON_STATIONARY: (0.59, 0.72, 2100.0), STATIONARY: (5.9, 4.1, 11000.0)}

# ML, its standard error, the robust estimate, its standard error.
TABLE_S4 = {
    NON_STATIONARY: {
        "sigma_F3": (0.215, 0.037, 0.202, 0.040),
        "sigma_F4": (0.165, 0.028, 0.159, 0.027),
        "rho": (0.885, 0.052, 0.882, 0.053),
        "sigma_R": (0.455, 0.062, 0.448, 0.076),
        "sigma_N": (0.158, 0.028, 0.170, 0.028),
        "sigma_P": (0.201, 0.068, 0.219, 0.065),
        "sigma_C": (0.226, 0.021, 0.216, 0.021),
        "q3": (5.14e-05, 7.16e-06, 5.14e-05, 7.37e-06),
        "q4": (8.40e-05, 1.16e-05, 8.42e-05, 1.17e-05),
        "q5": (6.29e-05, 8.82e-06, 6.29e-05, 8.90e-06),
        "q6": (4.20e-05, 6.13e-06, 4.22e-05, 6.27e-06),
        "q7": (2.81e-05, 4.38e-06, 2.84e-05, 4.58e-06),
        "q8": (3.02e-05, 5.19e-06, 3.03e-05, 5.32e-06),
        "sigma_I": (0.623, 0.040, 0.623, 0.041),
    },
    STATIONARY: {
        "lambda3": (-1.745, 0.347, -1.774, 0.868),
        "lambda4": (-1.090, 0.249, -1.111, 0.660),
        "lambda5": (-0.915, 0.207, -0.919, 0.496),
        "lambda6": (-0.844, 0.176, -0.861, 0.365),
        "lambda7": (-0.763, 0.162, -0.776, 0.248),
        "lambda8": (-0.618, 0.180, -0.625, 0.194),
        "lambda9": (-0.270, 0.264, -0.276, 0.318),
        "phi_F": (0.721, 0.115, 0.714, 0.186),
        "sigma_F3": (0.433, 0.091, 0.436, 0.110),
        "sigma_F4": (0.268, 0.043, 0.270, 0.051),
        "rho": (0.774, 0.059, 0.772, 0.073),
        "gamma": (12.455, 0.292, 12.465, 0.807),
        "phi_R": (0.387, 0.161, 0.390, 0.164),
        "sigma_R": (0.427, 0.053, 0.436, 0.055),
        "phi_N": (0.975, 0.010, 0.975, 0.028),
        "sigma_N": (0.162, 0.029, 0.162, 0.039),
        "phi_P": (0.200, 0.035, 0.201, 0.053),
        "sigma_P": (0.239, 0.101, 0.237, 0.120),
        "sigma_C": (0.147, 0.049, 0.141, 0.065),
        "q3": (2.62e-05, 9.57e-06, 2.58e-05, 2.58e-05),
        "q4": (5.16e-05, 1.51e-05, 5.12e-05, 3.96e-05),
        "q5": (4.47e-05, 1.10e-05, 4.45e-05, 2.72e-05),
        "q6": (3.52e-05, 7.37e-06, 3.52e-05, 1.64e-05),
        "q7": (2.89e-05, 5.40e-06, 2.95e-05, 9.89e-06),
        "q8": (4.09e-05, 7.87e-06, 4.09e-05, 9.48e-06),
        "sigma_I": (0.616, 0.041, 0.615, 0.044),
    },
}

# Section 4.3: model, whether contaminated, the quantile's level (None for the least share of weights that
# equal 1), and the value. The statements under contamination leave out the catches.
WEIGHT_STATEMENTS = (
    (NON_STATIONARY, False, None, 0.98),
    (NON_STATIONARY, False, 0.01, 0.979),
    (STATIONARY, False, 0.01, 1.0),
    (NON_STATIONARY, True, None, 0.97),
    (NON_STATIONARY, True, 0.02, 0.966),
    (STATIONARY, True, 0.02, 1.0),
    (STATIONARY, True, 0.01, 0.997),
)
