classdef Grid
%GRID Parameters' names, in order, and a cell array of values for each.

    properties (SetAccess = private)
        names
        values
    end

    methods
        function designs = Grid(names, values)
            designs.names = names;
            designs.values = values;
        end
    end
end
