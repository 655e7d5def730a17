"""From turbine SCADA to a farm power model and its wake losses."""
