<additional>
    <!-- A state has the ramp's signal first, and then the main road's. -->
    <tlLogic id="light" programID="tried" type="static">
        <phase state="rG" duration="{main}"/>
        <phase state="ry" duration="3"/>
        <phase state="Gr" duration="{ramp}"/>
        <phase state="yr" duration="3"/>
    </tlLogic>
</additional>
