<routes>
    <!-- Poisson arrivals, in cars a second, for a quarter of an hour. -->
    <flow id="through" from="main" to="onward" begin="0" end="900" period="exp(0.18)" departSpeed="speedLimit"/>
    <flow id="joining" from="ramp" to="onward" begin="0" end="900" period="exp(0.06)" departSpeed="speedLimit"/>
</routes>
