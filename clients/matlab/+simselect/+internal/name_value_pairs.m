function [own, others] = name_value_pairs(pairs, own)
%NAME_VALUE_PAIRS Fills in the defaults OWN. Other names are refused, unless OTHERS is asked for.
    others = struct();
    for at = 1:2:numel(pairs)
        name = pairs{at};
        if at == numel(pairs) || ~(ischar(name) || isstring(name)) || ~isvarname(char(name))
            error('simselect:INVALID_ARGUMENT', ...
                'Give each setting as its name and then its value: ''budget'', 400.');
        end
        name = char(name);
        if isfield(own, name)
            own.(name) = pairs{at + 1};
        elseif nargout > 1
            others.(name) = pairs{at + 1};
        else
            error('simselect:INVALID_ARGUMENT', 'There is no setting ''%s''. Use: %s.', ...
                name, strjoin(fieldnames(own)', ', '));
        end
    end
end
