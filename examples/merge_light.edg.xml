<edges>
    <edge id="main" from="town" to="light" priority="2"/>
    <edge id="ramp" from="estate" to="light" priority="1"/>
    <edge id="onward" from="light" to="bridge" priority="2"/>
</edges>
