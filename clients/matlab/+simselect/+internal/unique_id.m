function id = unique_id()
%UNIQUE_ID Draws no random number, as those belong to the simulator.
    [~, name] = fileparts(tempname());
    id = sprintf('%s.%.11f', name, now());
end
