<?xml version="1.0" encoding="UTF-8"?>
<!-- A stimulus activates a kinase, which induces its own phosphatase, until the stimulus is washed out.
     The model and its values are made up, as an example. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="kinase_pulse" name="A kinase with delayed negative feedback"
         substanceUnits="micromole" extentUnits="micromole" volumeUnits="litre" timeUnits="minute">
    <listOfFunctionDefinitions>
      <functionDefinition id="saturation">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda>
            <bvar><ci>x</ci></bvar>
            <bvar><ci>half</ci></bvar>
            <apply><divide/><ci>x</ci><apply><plus/><ci>half</ci><ci>x</ci></apply></apply>
          </lambda>
        </math>
      </functionDefinition>
    </listOfFunctionDefinitions>
    <listOfUnitDefinitions>
      <unitDefinition id="minute">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="60"/>
        </listOfUnits>
      </unitDefinition>
      <unitDefinition id="per_minute">
        <listOfUnits>
          <unit kind="second" exponent="-1" scale="0" multiplier="60"/>
        </listOfUnits>
      </unitDefinition>
      <unitDefinition id="micromole">
        <listOfUnits>
          <unit kind="mole" exponent="1" scale="-6" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
      <unitDefinition id="micromolar">
        <listOfUnits>
          <unit kind="mole" exponent="1" scale="-6" multiplier="1"/>
          <unit kind="litre" exponent="-1" scale="0" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1e-12" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="stimulus" compartment="cell" initialConcentration="0"
               hasOnlySubstanceUnits="false" boundaryCondition="true" constant="false"/>
      <species id="K" name="inactive kinase" compartment="cell" initialConcentration="1"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="Kp" name="active kinase" compartment="cell" initialConcentration="0"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="P" name="phosphatase" compartment="cell" initialConcentration="0.02"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="dose" name="strength of the stimulus" value="0.1" units="micromolar" constant="true"/>
      <parameter id="washout" name="when the stimulus ends" value="30" units="minute" constant="true"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>dose</ci></math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfReactions>
      <reaction id="activation" name="phosphorylation" reversible="false">
        <listOfReactants>
          <speciesReference species="K" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Kp" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="S"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/><ci>cell</ci><ci>kcat</ci><ci>S</ci>
              <apply><ci>saturation</ci><ci>K</ci><ci>Km</ci></apply>
            </apply>
          </math>
          <listOfLocalParameters>
            <localParameter id="kcat" value="3" units="per_minute"/>
            <localParameter id="Km" value="0.3" units="micromolar"/>
          </listOfLocalParameters>
        </kineticLaw>
      </reaction>
      <reaction id="deactivation" name="dephosphorylation" reversible="false">
        <listOfReactants>
          <speciesReference species="Kp" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="K" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="P"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/><ci>cell</ci><ci>kcat</ci><ci>P</ci>
              <apply><ci>saturation</ci><ci>Kp</ci><ci>Km</ci></apply>
            </apply>
          </math>
          <listOfLocalParameters>
            <localParameter id="kcat" value="2" units="per_minute"/>
            <localParameter id="Km" value="0.2" units="micromolar"/>
          </listOfLocalParameters>
        </kineticLaw>
      </reaction>
      <reaction id="induction" name="synthesis of the phosphatase" reversible="false">
        <listOfProducts>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="Kp"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/><ci>cell</ci><ci>k</ci><ci>Kp</ci>
            </apply>
          </math>
          <listOfLocalParameters>
            <localParameter id="k" value="0.04" units="per_minute"/>
          </listOfLocalParameters>
        </kineticLaw>
      </reaction>
      <reaction id="decay" name="loss of the phosphatase" reversible="false">
        <listOfReactants>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/><ci>cell</ci><ci>k</ci><ci>P</ci>
            </apply>
          </math>
          <listOfLocalParameters>
            <localParameter id="k" value="0.05" units="per_minute"/>
          </listOfLocalParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="wash" name="the stimulus is washed out" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq/>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <ci>washout</ci>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="S">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>0</cn></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
