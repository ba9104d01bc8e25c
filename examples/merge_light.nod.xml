<nodes>
    <node id="town" x="0" y="0"/>
    <node id="estate" x="150" y="-250"/>
    <node id="light" x="400" y="0" type="traffic_light"/>
    <node id="bridge" x="550" y="0"/>
</nodes>
