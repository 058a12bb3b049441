"""Our parser and vocabulary against OpenDSS's own."""

import json
import random

import pytest
from dss import DSS, DSSException

from gridlag.grids.formats.opendss import policy
from gridlag.grids.formats.opendss.syntax import CommandError, Parameter, command_lines, split
from gridlag.grids.formats.opendss.vocabulary import COMMANDS, OPTIONS, PROPERTIES, spellings

PIECES = ["a", "b1", " ", " ", "\t", *"=,\"'[](){}!/|."]


def as_opendss_reads(line):
    DSS.Parser.CmdString = line
    pairs = []
    while (pair := (DSS.Parser.NextParam, DSS.Parser.StrValue))[1]:
        pairs.append(pair)
    return pairs


def random_texts(seed):
    generator = random.Random(seed)
    return ["".join(generator.choices(PIECES, k=generator.randint(1, 14))) for _ in range(10_000)]


@pytest.fixture(scope="module")
def schema():
    ffi = DSS._api_util.ffi
    classes = json.loads(ffi.string(DSS._lib.DSS_ExtractSchema(ffi.NULL, False)))["classes"]
    return {each["name"].lower(): each["properties"] for each in classes}


def test_lines_split_as_in_opendss():
    for line in map(str.strip, random_texts(1)):
        assert [parameter[:2] for parameter in split(line)[0]] == as_opendss_reads(line), line


def test_opendss_reads_a_written_value_back_and_nothing_else():
    for value in random_texts(2):
        if set(value) >= set("\"')]}"):
            with pytest.raises(CommandError, match="every kind of quote"):
                Parameter("", value, "(").written()
        else:
            assert as_opendss_reads(f"a={Parameter('', value).written()} b=1") == [("a", value), ("b", "1")]


def test_block_comments_take_whole_lines():
    text = "a\n/* b\nc\nd */ e\nf\n/* g */\n! h\n\n  i"
    assert list(command_lines(text)) == [(1, "a"), (5, "f"), (9, "i")]


def test_the_vocabulary_is_the_library_s(schema):
    executive = DSS.Executive
    assert tuple(executive.Command(at + 1).lower() for at in range(executive.NumCommands)) == COMMANDS
    assert tuple(executive.Option(at + 1).lower() for at in range(executive.NumOptions)) == OPTIONS
    assert {kind: tuple(each["name"].lower() for each in listed) for kind, listed in schema.items()} == PROPERTIES


def test_every_property_that_names_a_file_or_an_action_has_a_rule(schema):
    for kind, listed in schema.items():
        for each in listed:
            if "IsFilename" in each["flags"]:
                assert each["name"].lower() in policy.LIBRARY_PROPERTIES | set(policy.FILE_PROPERTIES)
            if each["type"] == "StringEnumAction":
                assert kind in policy.KEPT_ACTIONS or kind == "fuse"


def test_abbreviations_mean_what_they_mean_to_opendss():
    dss = DSS.NewContext()
    dss.Text.Command = "new circuit.c"
    words = PROPERTIES["load"]

    def outcome(name, spelling):
        """The load after the property is set, and the error's number for those that need something else."""
        error = None
        try:
            dss.Text.Command = f"new load.{name} {spelling}=2"
        except DSSException as caught:
            error = caught.args[0]
        dss.ActiveCircuit.Loads.Name = name
        element = dss.ActiveCircuit.ActiveCktElement
        return error, [element.Properties(word).Val.replace(name, "") for word in words]

    for number, (spelling, position) in enumerate(spellings(words).items()):
        assert outcome(f"short{number}", spelling) == outcome(f"whole{number}", words[position]), spelling
