function text = to_json(value)
%TO_JSON Unlike jsonencode, it keeps all digits, NaN, and the shapes of vectors.
%   A cell array is always a JSON array, [] is null, and a matrix or a column is a list of rows.
    if ischar(value) && size(value, 1) <= 1
        text = quoted(value);
    elseif (isnumeric(value) && isreal(value) || islogical(value)) && ismatrix(value)
        text = numbers(full(value));
    elseif iscell(value)
        text = ['[' strjoin(cellfun(@simselect.internal.to_json, reshape(value, 1, []), ...
            'UniformOutput', false), ',') ']'];
    elseif isstruct(value) && isscalar(value)
        text = object(fieldnames(value), struct2cell(value));
    elseif isa(value, 'containers.Map')
        text = object(keys(value), values(value));
    elseif isa(value, 'simselect.internal.Grid')
        text = object(value.names, value.values);
    elseif (isstring(value) || isa(value, 'categorical')) && isscalar(value)
        text = quoted(char(value));
    elseif isstruct(value) || isstring(value)
        text = simselect.internal.to_json(num2cell(value));
    else
        error('simselect:INVALID_ARGUMENT', ['A parameter or setting cannot be a %s of size ' ...
            '%s. Use real numbers and matrices, text, true, false, or cells and structs of ' ...
            'them.'], class(value), mat2str(size(value)));
    end
end

function text = object(names, items)
    for at = 1:numel(names)
        items{at} = [quoted(names{at}) ':' simselect.internal.to_json(items{at})];
    end
    text = ['{' strjoin(reshape(items, 1, []), ',') '}'];
end

function text = numbers(value)
    if isempty(value)
        text = 'null';
    elseif size(value, 1) > 1
        rows = arrayfun(@(at) ['[' row(value(at, :)) ']'], 1:size(value, 1), ...
            'UniformOutput', false);
        text = ['[' strjoin(rows, ',') ']'];
    elseif isscalar(value)
        text = row(value);
    else
        text = ['[' row(value) ']'];
    end
end

function text = row(values)
    if islogical(values)
        text = strrep(strrep(sprintf('%d,', values), '1', 'true'), '0', 'false');
    elseif isinteger(values)
        text = sprintf('%d,', values);
    else
        values(isnan(values)) = NaN; % Octave prints its other kind of NaN as NA.
        text = strrep(sprintf('%.17g,', values), 'Inf', 'Infinity');
        if any(abs(values) >= flintmax)
            % Without a point, these would come back as int64.
            text = regexprep(text, '(?<![\d.])(\d{16,}),', '$1.0,');
        end
    end
    text = text(1:end - 1);
end

function text = quoted(text)
    text = strrep(strrep(text, '\', '\\'), '"', '\"');
    codes = double(text);
    if any(codes < 32)
        for code = unique(codes(codes < 32))
            text = strrep(text, char(code), sprintf('\\u%04x', code));
        end
    end
    text = ['"' text '"'];
end
