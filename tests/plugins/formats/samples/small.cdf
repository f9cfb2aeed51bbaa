<?xml version="1.0" encoding="UTF-8"?>
<combinedDecisions xmlns="http://gaslib.zib.de/CombinedDecisions">
  <decisionGroup id="site">
    <decision id="boost">
      <valve id="cock" value="0"/>
      <compressorStation id="station" value="1" flowDirection="0" mode="active"/>
    </decision>
    <decision id="return">
      <valve id="cock" value="1" flowDirection="1"/>
      <compressorStation id="station" value="0"/>
    </decision>
  </decisionGroup>
</combinedDecisions>
