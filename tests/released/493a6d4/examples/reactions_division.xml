<?xml version="1.0" encoding="UTF-8"?>
<!-- A cell makes a protein, and divides whenever it holds 80 molecules. We follow one daughter. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="division" substanceUnits="item" extentUnits="item">
    <listOfCompartments>
      <compartment id="cell" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="Protein" compartment="cell" initialAmount="40" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="synthesis" value="25" constant="true"/>
      <parameter id="divisions" value="0" constant="false"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="make" reversible="false">
        <listOfProducts>
          <speciesReference species="Protein" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>synthesis</ci></math>
        </kineticLaw>
      </reaction>
      <reaction id="degrade" reversible="false">
        <listOfReactants>
          <speciesReference species="Protein" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k</ci><ci>Protein</ci></apply>
          </math>
          <listOfLocalParameters>
            <localParameter id="k" value="0.1"/>
          </listOfLocalParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="divide" useValuesFromTriggerTime="true">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><geq/><ci>Protein</ci><cn>80</cn></apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="Protein">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply><divide/><ci>Protein</ci><cn>2</cn></apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="divisions">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply><plus/><ci>divisions</ci><cn>1</cn></apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
