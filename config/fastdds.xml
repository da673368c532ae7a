<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_segment</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="bagbridge" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>large_segment</transport_id></userTransports>
      <builtin><discovery_config><initialAnnouncements>
        <count>50</count><period><sec>0</sec><nanosec>200000000</nanosec></period>
      </initialAnnouncements></discovery_config></builtin>
    </rtps>
  </participant>
  <data_writer profile_name="bagbridge" is_default_profile="true">
    <times><heartbeatPeriod><sec>0</sec><nanosec>20000000</nanosec></heartbeatPeriod></times>
  </data_writer>
</profiles>
