<?xml version="1.0" encoding="UTF-8"?>
<compressorStations xmlns="http://gaslib.zib.de/CompressorStations">
  <compressorStation id="station">
    <compressors>
      <pistonCompressor id="one" drive="motor">
        <speedMin value="120" unit="per_min"/>
        <speedMax value="360" unit="per_min"/>
        <operatingVolume value="0.5" unit="m_cube"/>
        <maximalTorque value="0" unit="kNm"/>
        <adiabaticEfficiency value="0.9"/>
      </pistonCompressor>
    </compressors>
    <drives>
      <gasDrivenMotor id="motor">
        <energy_rate_fun_coeff_1 value="100"/>
        <energy_rate_fun_coeff_2 value="2.5"/>
        <energy_rate_fun_coeff_3 value="0"/>
        <power_fun_coeff_1 value="0"/>
        <power_fun_coeff_2 value="10"/>
        <power_fun_coeff_3 value="0"/>
      </gasDrivenMotor>
    </drives>
    <configurations>
      <configuration confId="alone" nrOfSerialStages="1">
        <stage stageNr="1" nrOfParallelUnits="1">
          <compressor id="one" nominalSpeed="300"/>
        </stage>
      </configuration>
    </configurations>
  </compressorStation>
</compressorStations>
