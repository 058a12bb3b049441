"""Which of OpenDSS's words are run, skipped and refused. A command or option that is not listed here is refused."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These change only the circuit in memory, and none of their arguments is a file or a piece of script.
PLAIN_COMMANDS = _words("""
    enable disable open close reset calcvoltagebases setkvbase buildy init makebuslist reprocessbuses makeposseq reduce
    interpolate rotate setbusxy setloadandgenkv _initsnap _samplecontrols _docontrolactions
""")
SOLVING_COMMANDS = _words("solve allocateloads _solvenocontrol _solvedirect _solvepflow")
OUTPUT_COMMANDS = _words("""
    save show plot dump // help quit ? panel about get export fileedit voltages currents powers seqvoltages seqcurrents
    seqpowers losses phaselosses cktlosses formedit totals classes userclasses zsc zsc10 zscrefresh ysc puvoltages
    varvalues varnames alignfile top vdiff summary distribute di_plot comparecases yearlycurves visualize closedi
    _showcontrolqueue addbusmarker uuids cvrtloadshapes nodediff pstcalc variable clearbusmarkers relcalc nodelist
    connect disconnect calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads exportvviolations
    zsc012 allpceatbus allpdeatbus totalpowers giscoords comhelp wait abort sample
""")
CLOCK_COMMANDS = _words("next updatestorage finishtimestep cleanup")
REFUSALS = {
    "doscmd": "starts a program; remove the line",
    "rephase": "writes a script and changes the circuit; run it in OpenDSS, and open what Save Circuit writes",
    "capacity": "searches for a load multiplier; remove the line, or Set LoadMult to its result",
    "obfuscate": "renames everything; run it in OpenDSS, and open what Save Circuit writes",
    "newactor": "starts a second circuit; open the master file of one circuit",
    "clone": "starts further circuits; open the master file of one circuit",
}

KEPT_OPTIONS = _words("""
    hour sec year frequency stepsize random number time tolerance maxiterations h loadmodel loadmult normvminpu
    normvmaxpu emergvminpu emergvmaxpu %mean %stddev ldcurve %growth genkw genpf capkvar addtype allowduplicates
    zonelock ueweight lossweight ueregs lossregs voltagebases algorithm trapezoidal controlmode genmult defaultdaily
    defaultyearly allocationfactors cktmodel pricesignal pricecurve basefrequency harmonics maxcontroliter keeplist
    reduceoption %normal cfactors numallociterations defaultbasefrequency loadshapeclass earthmodel neglectloady
    miniterations keepload zmag seasonrating seasonsignal longlinecorrection
""")
SKIPPED_OPTIONS = _words("""
    circuit editor autobuslist tracecontrol terminal bus demandinterval diverbose casename markercode nodewidth log
    recorder overloadreport voltexceptionreport showexport markswitches switchmarkercode daisysize marktransformers
    transmarkercode transmarkersize querylog markcapacitors markregulators markpvsystems markstorage capmarkercode
    regmarkercode pvmarkercode storemarkercode capmarkersize regmarkersize pvmarkersize storemarkersize markfuses
    fusemarkercode fusemarkersize markreclosers reclosermarkercode reclosermarkersize registryupdate markrelays
    relaymarkercode relaymarkersize processtime totaltime steptime sampleenergymeters dssvisualizationtool linetypes
    eventlogdefault showreports numcpus numcores numactors activeactor cpu actorprogress parallel concatenatereports
    numanodes
""")

LIBRARY_PROPERTIES = _words("usermodel userdata shaftmodel shaftdata dynadll dynadata")
OUTPUT_PROPERTIES = _words("debugtrace memorymapping")
FILE_PROPERTIES = {"csvfile": "csv", "pqcsvfile": "csv", "sngfile": "sng", "dblfile": "dbl"}
# OpenDSS goes by an action's first letter. The other actions of these classes save or sample results.
KEPT_ACTIONS = {
    "loadshape": {"n": "normalize"},
    "tshape": {},
    "priceshape": {},
    "monitor": {},
    "energymeter": {"a": "allocate", "r": "reduce"},
}
# What earlier releases of OpenDSS called a property.
FORMER_NAMES = {
    ("pvsystem", "pctpmpp"): "%pmpp",
    ("pvsystem", "kvarlimit"): "kvarmax",
    ("storage", "kvarlimit"): "kvarmax",
}

# At OpenDSS's own tolerance of 1e-4, a regulator near the edge of its band stops on either of two taps.
SOLVER_SETTINGS = "set tolerance=1e-8 maxiterations=200 maxcontroliter=200"
