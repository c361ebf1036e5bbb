import pytest

from simselect._files.tables.designs import read_designs
from simselect._files.tables.source import FileError, Format, Source


@pytest.fixture
def designs(save):
    return lambda content, **given: read_designs(Source(save(content), Format(**given)))


@pytest.mark.parametrize(
    "content",
    [
        "name,nurses,rate,code,night\nBase,3,0.5,007,true\nMore,4,2,A1,FALSE\n",
        "Plans;;;;\nName;nurses;rate;code;night\nBase;3;0,5;007;VRAI\nMore;4;2;A1;FAUX\nTotal;7;;;\n",
        {
            "Sheet": [
                ["Scenario", "nurses", "rate", "code", "night"],
                ["Base", 3.0, 0.5, "007", True],
                ["More", 4.0, 2.0, "A1", False],
            ]
        },
    ],
)
def test_parameters_keep_their_types(designs, content):
    assert repr(designs(content)) == repr(
        {
            "Base": {"nurses": 3, "rate": 0.5, "code": "007", "night": True},
            "More": {"nurses": 4, "rate": 2, "code": "A1", "night": False},
        }
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("nurses\n3\n4\n", [{"nurses": 3}, {"nurses": 4}]),
        ("n,params.m\n3.0,1.0\n4.00E+00,2.0\n", [{"n": 3, "m": 1.0}, {"n": 4, "m": 2.0}]),
        ("rate\n0.5\n1.0\n2\n", [{"rate": 0.5}, {"rate": 1.0}, {"rate": 2}]),
        ("name\nDesign 1\nDesign 2\n", {"Design 1": {}, "Design 2": {}}),
        (
            "rule,order\nmin,a\naverage,b\n",
            [{"rule": "min", "order": "a"}, {"rule": "average", "order": "b"}],
        ),
        (
            "rule,n\nmin,3\nmax,3\naverage,3\n",
            [{"rule": r, "n": 3} for r in ("min", "max", "average")],
        ),
        ('name,route\na,"[1, 2]"\nb,\n', {"a": {"route": [1, 2]}, "b": {}}),
        (f"n,m\n{2**53 + 1},1\n2,1\n", [{"n": 2**53 + 1, "m": 1}, {"n": 2, "m": 1}]),
        (
            "name,beds\nbase,auto\nb,3\nc,4\n",
            {"base": {"beds": "auto"}, "b": {"beds": 3}, "c": {"beds": 4}},
        ),
        ("Scenario,Runs,Cost\nBase,9 of 9,20.5\n", {"Base": {"Runs": "9 of 9", "Cost": 20.5}}),
    ],
)
def test_lists_of_designs(designs, content, expected):
    assert repr(designs(content)) == repr(expected)


def test_a_bare_column_of_words_may_or_may_not_have_a_header(designs):
    with pytest.raises(FileError, match=r"--header-row 1 .* --header-row 0"):
        designs("fifo\nlifo\nrandom\n")
    assert list(designs("fifo\nlifo\nrandom\n", header_row=0)) == ["fifo", "lifo", "random"]
    assert designs("rule\nlifo\n", header_row=1) == [{"rule": "lifo"}]


def test_a_quoted_comma_may_be_a_list_or_a_number(designs):
    content = 'name,route\na,"1,2"\n'
    with pytest.raises(FileError, match="--decimal point"):
        designs(content)
    assert designs(content, decimal=".") == {"a": {"route": "1,2"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,n\na,1\nb,2\na,3\n", "line 4: this design is also on line 2"),
        ("name,n\na,1\n,2\nc,3\n", "line 3: the design has no name"),
        ("name,n\na,1\nb,#REF!\n", "line 3: .*#REF!"),
        ("n,n\n1,2\n3,4\n", "two columns are named 'n'"),
        ("1,20\n3,4\n", "no row names the parameters"),
    ],
)
def test_a_faulty_list_is_refused_with_its_cause(designs, content, message):
    with pytest.raises(FileError, match=message):
        designs(content)


def test_remarks_are_no_parameters_and_text_among_numbers_is_pointed_out(save):
    source = Source(save("n,rate,Notes\n1,0.5,fine\n2,1.5,\n3,auto,\n"))
    assert read_designs(source) == [
        {"n": 1, "rate": 0.5},
        {"n": 2, "rate": 1.5},
        {"n": 3, "rate": "auto"},
    ]
    assert "'auto' on line 4" in "".join(source.account())


def test_only_the_inputs_of_a_grid_of_scenarios_are_parameters(designs):
    content = (
        "Scenario;;Replications;Controls;;Responses\n"
        "Active;InstanceName;ReplicationsRequired;Beds_ExperimentControl;Rule;Cost_ExperimentResponse\n"
        "Checked;Usual;10;8;fifo;7,25\nChecked;Roomy;10;12;lifo;6,5\n"
    )
    assert designs(content) == {
        "Usual": {"Beds": 8, "Rule": "fifo"},
        "Roomy": {"Beds": 12, "Rule": "lifo"},
    }
