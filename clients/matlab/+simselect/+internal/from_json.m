function value = from_json(text)
%FROM_JSON Unlike jsondecode, it keeps all digits, and shapes do not depend on a list's length.
%   An array of numbers is a row, one of equal rows a matrix, and any other a cell array.
    tokens = regexp(text, '"[^"\\]*+(?:\\.[^"\\]*+)*+":?|[][{}]|[^][{},\s]+', 'match');
    letters = [tokens{:}];
    ends = cumsum(cellfun('length', tokens));
    first = letters([1, ends(1:end - 1) + 1]);
    is_key = letters(ends) == ':';

    values = cell(size(tokens));
    values(first == 't') = {true};
    values(first == 'f') = {false};
    is_number = first == '-' | (first >= '0' & first <= '9');
    values(is_number) = numbers(tokens(is_number));
    values(first == '"') = texts(tokens(first == '"'));
    values(is_key) = field_names(values(is_key));

    % Each container replaces its opening bracket, the innermost first.
    is_item = true(size(tokens));
    opened = [];
    for at = find(first == '{' | first == '[' | first == '}' | first == ']')
        if first(at) == '{' || first(at) == '['
            opened(end + 1) = at; %#ok<AGROW>
            continue
        end
        start = opened(end);
        opened(end) = [];
        places = start + find(is_item(start + 1:at - 1));
        items = values(places);
        is_item(start + 1:at) = false;
        if first(at) == ']'
            values{start} = array(items, first(places) == '[');
        elseif isempty(items)
            values{start} = struct();
        else
            values{start} = cell2struct(items(2:2:end), items(1:2:end), 2);
        end
    end
    value = values{1};
end

function values = numbers(tokens)
    doubles = str2double(tokens);
    values = num2cell(doubles);
    for at = find(abs(doubles) >= flintmax)
        if isempty(regexp(tokens{at}, '[.e]', 'once'))
            values{at} = long_integer(tokens{at});
        end
    end
end

function value = long_integer(digits)
    low = sign(str2double(digits)) * str2double(digits(end - 8:end));
    value = int64(str2double(digits(1:end - 9))) * int64(1e9) + int64(low);
    if ~strcmp(sprintf('%d', value), digits)
        value = digits;
    end
end

function values = texts(tokens)
    values = regexprep(tokens, '^"(.*)":?$', '$1');
    for at = find(~cellfun('isempty', strfind(values, '\')))
        values{at} = jsondecode(['"' values{at} '"']);
    end
    values(cellfun('isempty', values)) = {''};
end

function names = field_names(names)
    is_odd = cellfun('isempty', regexp(names, '^[A-Za-z][A-Za-z0-9_]{0,62}$', 'once'));
    if any(is_odd)
        [odd, ~, places] = unique(names(is_odd));
        valid = matlab.lang.makeUniqueStrings(matlab.lang.makeValidName(odd), names(~is_odd));
        names(is_odd) = valid(places);
    end
end

function value = array(items, is_array)
    value = items;
    if isempty(items)
        value = {};
    elseif all(cellfun('isclass', items, 'double')) || all(cellfun('islogical', items))
        are_rows = all(cellfun('size', items, 1) == 1) && ...
            all(cellfun('size', items, 2) == size(items{1}, 2));
        if are_rows && all(is_array)
            value = vertcat(items{:});
        elseif are_rows && ~any(is_array)
            value = [items{:}];
        end
    end
end
