import { cancelAction, cancelProcess, giveUpProcess } from './cancel';
import { REPAIRS } from './repair';
import { skipEvent } from './skip';

export const COMMANDS = { ...REPAIRS, cancelAction, cancelProcess, giveUpProcess, skipEvent };
