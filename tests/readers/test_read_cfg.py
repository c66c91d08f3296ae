import pytest

from robssm.errors import InputError
from robssm.readers import read_stock


@pytest.fixture
def config_of(write_stock):
    return lambda text: read_stock(write_stock({"model.cfg": text})).config


def test_given_keys(config_of, small_files):
    config = config_of(small_files["model.cfg"])
    assert (config.cor_flag, config.fbar_range, config.frac_mix_f) == (1, (2, 3), 0.05)
    assert config.obs_correlation == ("ID", "AR", "ID")
    assert config.key_cor_obs.tolist() == [[-1, -1], [0, -1], [-1, -1]]
    assert config.scaled_years == (2002, 2004) and config.key_scale[:, 0].tolist() == [1, 0]
    assert config.biomass_treatment.tolist() == [-1, -1, 5]


def test_defaults(config_of):
    config = config_of(None)
    assert (config.min_age, config.max_age, config.cor_flag, config.recruitment) == (1, 3, 2, 0)
    assert config.plus_group.tolist() == [True, False, False]
    assert config.key_f_state.tolist() == [[0, 1, 1], [-1, -1, -1], [-1, -1, -1]]
    assert config.key_q.tolist() == [[-1, -1, -1], [0, 0, -1], [1, -1, -1]]
    assert config.key_var_obs.tolist() == [[0, 0, 0], [1, 1, -1], [2, -1, -1]]
    assert config.key_var_n.tolist() == [0, 1, 1]
    assert config.biomass_treatment.tolist() == [-1, -1, 0]
    assert config.fbar_range == (2, 3)


def test_old_single_values_are_expanded(write_stock, small_files):
    survey = small_files["survey.dat"].replace("\n1 2\n", "\n2 3\n")
    text = "$maxAgePlusGroup\n0\n$fixVarToWeight\n1\n$fracMixN\n0.1\n"
    config = read_stock(write_stock({"model.cfg": text, "survey.dat": survey})).config
    assert config.plus_group.tolist() == [False, True, False]
    assert config.fix_var_to_weight.tolist() == [1, 1, 1]
    assert config.frac_mix_n.tolist() == [0.1] * 3


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" ", ";").replace("0.05", "0,05").replace("\n", ";;\n"),
        lambda text: "Cod, final run\n" + text.lower().replace(" ", "\t"),
        lambda text: text.replace("$fbarRange\n", "$fbarRange "),
        lambda text: text + '$initState\n0\n$keyVarLogP\n$obsLikelihoodFlag\n"LN"\n$hockeyStickCurve\n20\n',
        lambda text: text + "$fecundityScaling\n1\n$keyScaleMModel\n0\n$mortalityModelMeanStructure\n-1\n",
        lambda text: text.replace("0 0 0\n1 1 -1\n2 -1 -1", "0 0 0 0\n1 1 -1 1\n2 -1 -1 7"),
        lambda text: text + "$seasonFirstYear\n-Inf\n$keyNovel\nNA -1\n$novelModel\n0\n",
    ],
)
def test_saved_forms_give_the_same_config(write_stock, small_files, resave):
    resaved = read_stock(write_stock({"model.cfg": resave(small_files["model.cfg"])}))
    assert resaved.to_dict()["config"] == read_stock(write_stock()).to_dict()["config"]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("obsLikelihoodFlag", '"LN" "ALN" "LN"'),
        ("stockWeightModel", "3"),
        ("keyScaleMModel", "1"),
        ("fecundityScaling", "1.2"),
        ("fecundityScaling", "NA"),
        ("recVarScaleDegree", "2"),
        ("mortalityModelMeanStructure", "0"),
        ("keyLogFbound_kappa", "0"),
        ("logNMeanAssumption", "0 1"),
        ("initState", "1"),
        ("stockRecruitmentModelCode", "63"),
        ("corFlag", "4"),
        ("keyBiomassTreat", "-1 -1 7"),
        ("obsCorStruct", "ID MA ID"),
        ("novelModel", "1"),
        ("keyNovel", "0"),
    ],
)
def test_unsupported_options_are_refused_by_name(config_of, key, value):
    with pytest.raises(InputError, match=rf"model.cfg, line 1: \${key} .*not (a )?supported"):
        config_of(f"${key}\n{value}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Min Age\n1\n# Max Age\n3\n", "line 2: this is the old positional"),
        ("# nothing\n", r"no \$key"),
        ("$corFlg\n0", r"line 1: .* Did you mean \$corFlag"),
        ("$corFlag\n0\n$corflag\n1", "line 3: .* twice"),
        ("$corFlag\n1.5", "line 2: .* whole numbers"),
        ("$corFlag\ntwo", "line 2: .* not a number"),
        ("$minAge\n2", "line 1: .* 'catch' starts at age 1"),
        ("$maxAge\n2", "line 1: .* 'catch' runs to age 3"),
        ("$maxAge\n1000000000", "line 1: .* limit"),
        ("$fbarRange\n2 4", "line 1: .* within ages 1-3"),
        ("$fracMixObs\n0 0 2", "line 1: .* fractions"),
        ("$keyVarLogN\n0 1", "line 1: .* needs 3"),
        ("$keyVarLogN\n0 -1 1", "line 1: .* age 2"),
        ("$keyVarObs\n0 0 0\n1 1 -1", "line 1: .* has 2 rows"),
        ("$keyVarObs\n0 0 0\n1 1\n2 -1 -1", "line 3: .* has 2 values"),
        ("$keyVarObs\n0 0 0\n1 -1 -1\n2 -1 -1", "line 3: .* 'Trawl Øst' at age 2"),
        ("$keyLogFsta\n-1 0 1\n-1 -1 -1\n-1 -1 -1", "line 2: .* no F state for age 1"),
        ("$keyLogFsta\n0 1 1\n2 2 2\n-1 -1 -1", "line 3: .* the data have 1 catch fleet"),
        ("$corFlag\n2 2", "line 1: .* one for each catch fleet"),
        ("$keyVarLogP\n0", "line 1: .* each component index"),
        ("$mortalityModel\n1", r"line 1: .* needs \$keyMortalityMean"),
        ("$mortalityModel\n1\n$keyMortalityMean\n0 NA 1", "line 3: .* for each age"),
        ("$keyVarObs\n0 0 0 0\n1 1 -1\n2 -1 -1", "line 2: .* has 4 values"),
        ("$keyVarF\n0 -1 0\n-1 -1 -1\n-1 -1 -1", "line 2: .* age 2"),
        ("$obsCorStruct\nAR ID ID", r"\$keyCorObs is absent, .* ages 1-2"),
        ("$noScaledYears\n1", "line 1: .* lists 0 years"),
        ("$keyScaledYears\n2002", r"line 1: .* needs \$keyParScaledYA"),
        ("$keyScaledYears\n2005\n$keyParScaledYA\n0 0 0", "line 1: .* not a year of the catch"),
        ("$keyXtraSd\n4 2004 1 0", "line 2: .* fleet 4"),
        ("$keyXtraSd\n2 2001 1 0", "line 2: .* does not cover"),
        ("$stockRecruitmentModelCode\n3\n$constRecBreaks\n2003 2002", "line 3: .* rising"),
    ],
)
def test_faults_name_file_line_and_key(config_of, text, message):
    with pytest.raises(InputError, match=f"model.cfg.*{message}"):
        config_of(text)
